import type { Work, WorkSource } from '../../application/drain/work.source.js';
import type { ExtendedApp, Extension } from '../../application/extension.js';
import { messageOf } from '../../engine/errors/error.text.js';
import { isSpy, wrapMethod } from '../../engine/patch.js';
import { ignore } from '../../engine/tasks/task.result.js';
import { hasMembers, hasMethods } from '../../features/discovery/object.methods.js';
import { BlockingReads, type Connection } from './blocking.reads.js';
import { QueueJobs, summarizeJobs, type JobEmitter, type QueueJob } from './queue.jobs.js';

interface Job extends QueueJob {
  readonly id: string | number;
  extendLock(duration: number): Promise<unknown>;
}

interface Queue extends JobEmitter {
  readonly name: string;
  readonly handlers: object;
  /** What its jobs' locks hold. */
  readonly token: string;
  readonly settings: { readonly lockDuration: number };
  toKey(name: string): string;
  readonly client: Connection;
  /** The connections that Bull has opened itself, which `disconnect()` closes. */
  readonly clients: Connection[];
  /** The connection that waits for the next job. Reading the property opens it. */
  readonly bclient: Connection;
  readonly bclientInitialized?: boolean;
  /** For each slot: fetching its job, handling it and recording the result. */
  readonly processing: Record<string, Promise<unknown>>;
  /** What `process()` calls once it is connected. It resolves only when the queue closes. */
  start(...args: unknown[]): Promise<unknown>;
  getNextJob(): Promise<Job | undefined>;
  /** Handles a job and records the result. Resolves with the next job, if Redis sent one along. */
  processJob(job?: Job | null, ...rest: unknown[]): Promise<Job | null | void>;
  pause(isLocal: boolean, doNotWaitActive: boolean): Promise<void>;
  resume(isLocal?: boolean): Promise<void>;
  disconnect(): Promise<void>;
}

export const BULL: Extension = {
  name: 'bull',
  loss: 'a queue of Bull may take jobs while the app starts or stops',
  supports: { bull: '4.0' },
  takesWork: isQueue,
  attach: (app) => ({
    onProviders(providers) {
      for (const { instance } of providers) {
        if (!isQueue(instance)) continue;
        const isKnown = hasMembers(
          instance,
          'start',
          'getNextJob',
          'processJob',
          'handlers',
          'processing',
        );
        if (!isKnown && isSpy(Reflect.get(instance, 'pause'))) continue;
        if (app.checkLibrary('bull', isKnown, 'Bull'))
          app.addSource(new BullSource(instance as Queue, app));
      }
    },
  }),
};

function isQueue(instance: object): boolean {
  return hasMethods(instance, 'getJobCounts', 'process', 'whenCurrentJobsFinished');
}

/** Bull has no command for this. It moves a job that is still ours to the head of the queue. */
const PUT_BACK = `
  if redis.call('get', KEYS[1]) == ARGV[2] and redis.call('lrem', KEYS[2], -1, ARGV[1]) > 0 then
    redis.call('del', KEYS[1])
    redis.call('rpush', redis.call('exists', KEYS[3]) == 1 and KEYS[4] or KEYS[5], ARGV[1])
  end`;

/** One queue of `@nestjs/bull`, if this app processes it. */
class BullSource implements WorkSource {
  readonly name: string;
  readonly tier = 'jobs';
  readonly isWorker = true;
  readonly summarize = summarizeJobs;
  private isPaused = false;
  private reads: BlockingReads | undefined;
  private readonly jobs: QueueJobs<Job>;

  constructor(
    private readonly queue: Queue,
    { gate, runner }: ExtendedApp,
  ) {
    this.name = `Bull queue ${queue.name}`;
    this.jobs = new QueueJobs<Job>(
      this.name,
      queue,
      {
        lockDuration: queue.settings.lockDuration,
        extendLock: (job, duration) => job.extendLock(duration),
        putBack: (job) => this.putBack(job),
        // Bull fails a job that overruns its own `timeout` option, with or without a stop.
        isTimeout: (error) => /^Promise timed out after \d+ milliseconds$/.test(messageOf(error)),
      },
      runner.signal,
    );
    wrapMethod(
      queue,
      'start',
      (start) =>
        (...args) =>
          new Promise((resolve) => {
            const begin = (): void => resolve(start(...args));
            if (gate.isHolding) gate.hold(begin, this.name, begin);
            else begin();
          }),
    );
    wrapMethod(queue, 'getNextJob', (fetch) => () => {
      if (queue.bclientInitialized) this.reads ??= new BlockingReads(queue.bclient);
      return fetch();
    });
    wrapMethod(queue, 'processJob', (process) => async (job, ...rest) => {
      if (!job) return process(job, ...rest);
      gate.onWork(`the ${this.name}`);
      const next = await this.jobs.run(job, () => process(job, ...rest));
      // A paused queue would keep that job locked, and never run it.
      return next && this.isPaused ? queue.processJob(next) : next;
    });
  }

  get isOpen(): boolean {
    return !this.isPaused && Object.keys(this.queue.handlers).length > 0;
  }

  async pause(): Promise<void> {
    const { queue } = this;
    this.isPaused = true;
    wrapMethod(queue, 'resume', (resume) => async (isLocal) => (isLocal ? undefined : resume()));
    this.reads?.endOnQuit(queue.client);
    // If Bull did the waiting, a Redis that is down would raise an unhandled rejection.
    await queue.pause(true, true);
    this.jobs.onPaused();
    await Promise.all(Object.values(queue.processing));
  }

  running(): Work[] {
    return this.jobs.work.items;
  }

  dropWork(): void {
    const { queue, jobs } = this;
    jobs.abortRunning();
    // Its close() pauses again, and would wait for the jobs that are left.
    wrapMethod(queue, 'pause', () => async () => {});
    wrapMethod(queue, 'disconnect', (disconnect) => () => {
      const { client, clients } = queue;
      if (jobs.hasLocks && clients.includes(client)) {
        clients.splice(clients.indexOf(client), 1);
        // Bull removes its own listener when it closes, and ioredis prints an error that has none.
        client.on('error', ignore);
        jobs.closeAfterJobs(client, () => client.disconnect());
      }
      return disconnect();
    });
  }

  private async putBack({ id }: Job): Promise<unknown> {
    const { queue } = this;
    const keys = [`${id}:lock`, 'active', 'meta-paused', 'paused', 'wait'].map((it) =>
      queue.toKey(it),
    );
    return queue.client.call('EVAL', PUT_BACK, keys.length, ...keys, id, queue.token);
  }
}

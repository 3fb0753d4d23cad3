import type { Work, WorkSource } from '../../application/drain/work.source.js';
import type { ExtendedApp } from '../../application/extension.js';
import { wrapMethod } from '../../engine/patch.js';
import { ignore } from '../../engine/tasks/task.result.js';
import { QueueJobs, summarizeJobs, type JobEmitter, type QueueJob } from './queue.jobs.js';

interface Job extends QueueJob {
  readonly token?: string;
  /** Early releases of BullMQ 5 lack it. */
  readonly moveToWait?: unknown;
  extendLock(token: string | undefined, duration: number): Promise<unknown>;
  moveToDelayed(timestamp: number, token?: string): Promise<unknown>;
}

/** What a worker sends its jobs' commands through. */
interface Link {
  /** A promise of the Redis client. */
  readonly client?: unknown;
  close(force?: boolean): Promise<void>;
}

export interface Worker extends JobEmitter {
  readonly name: string;
  readonly opts: { readonly lockDuration: number };
  /** BullMQ 6 has this. */
  readonly backend?: Link;
  /** BullMQ 5 has this instead. */
  readonly connection?: Link;
  /** Set once `close()` has been called. */
  readonly closing?: unknown;
  /** Whether each job is given a signal. Earlier releases have no signals. */
  readonly processorAcceptsSignal?: boolean;
  /** Aborts the signal of each running job. */
  cancelAllJobs?(reason: string): void;
  /** Handles a job and records the result. */
  processJob(job: Job, ...rest: unknown[]): unknown;
  processFn?(job: Job, ...rest: unknown[]): unknown;
  /** Makes each job that the worker has locked. */
  nextJobFromJobData(...args: unknown[]): Promise<Job | undefined>;
  /** Unlocks a job, and puts it back in the queue. */
  moveLimitedBackToWait(job: Job, token?: string): Promise<unknown>;
  /** Ends the wait for the next job, and waits for the running ones. Then it may connect again. */
  whenCurrentJobsFinished(reconnect?: boolean): Promise<void>;
  isPaused(): boolean;
  pause(): Promise<void>;
  resume(): unknown;
  isRunning(): boolean;
  run(): Promise<void>;
  close(force?: boolean): Promise<void>;
  disconnect(): Promise<void>;
  emit(event: 'error', error: unknown): void;
}

/** One worker of `@nestjs/bullmq`. */
export class BullMqSource implements WorkSource {
  readonly tier = 'jobs';
  readonly summarize = summarizeJobs;
  isOpen = true;
  private readonly jobs: QueueJobs<Job>;
  /** Jobs that the worker has locked and not begun. */
  private readonly fetched = new Set<Job>();

  constructor(
    readonly name: string,
    private readonly worker: Worker,
    private readonly app: ExtendedApp,
  ) {
    const { gate, runner } = app;
    const { fetched } = this;
    this.jobs = new QueueJobs<Job>(
      name,
      worker,
      {
        lockDuration: worker.opts.lockDuration,
        extendLock: (job, duration) => job.extendLock(job.token, duration),
        putBack: (job) => this.putBack(job),
      },
      runner.signal,
    );
    wrapMethod(worker, 'nextJobFromJobData', (make) => async (...args) => {
      const job = await make(...args);
      if (job && worker.isRunning()) fetched.add(job);
      return job;
    });
    wrapMethod(worker, 'processJob', (process) => (job, ...rest) => {
      gate.onWork(`the ${this.name}`);
      if (!worker.isPaused() || this.jobs.isCut) fetched.delete(job);
      return this.jobs.run(job, () => process(job, ...rest));
    });
    wrapMethod(worker, 'processFn', (handle) => (job, ...rest) => {
      fetched.delete(job);
      return handle(job, ...rest);
    });
  }

  get isWorker(): boolean {
    return this.worker.isRunning();
  }

  pause(): void {
    const { worker, jobs } = this;
    this.isOpen = false;
    const allowResume = wrapMethod(worker, 'resume', () => async () => {});
    // BullMQ's pause() would connect again when the last job ends, even if the worker has closed.
    wrapMethod(worker, 'whenCurrentJobsFinished', (wait) => () => wait(false));
    wrapMethod(worker, 'close', (original) => async (force) => {
      const close = (isForced?: boolean): Promise<void> => {
        // Earlier releases of BullMQ 5 cannot close a paused worker without resuming it.
        allowResume?.();
        return original(isForced);
      };
      if (force) return close(force);
      if (!jobs.isCut) return this.app.closeInTime(this, () => close());
      await jobs.awaitAborted();
      // A close that the app began earlier is waiting for the jobs, and ends by itself after them.
      if (!worker.closing) await this.app.closeInTime(this, () => close(jobs.hasLocks));
    });
    const paused = Promise.resolve(worker.pause()).then(() => this.putFetchedBack());
    jobs.onPaused();
    // BullMQ's pause() also waits out a rate limit, which is no work of the app's.
    void jobs.work.holdUntilSettled({ kind: 'library' }, paused.catch(ignore));
  }

  running(): Work[] {
    return this.jobs.isCut ? [] : this.jobs.work.items;
  }

  /** The first cut asks the jobs to end. A second is for a close that has no answer from Redis. */
  dropWork(): void {
    const { worker, jobs } = this;
    if (jobs.isCut) {
      void Promise.allSettled([worker.close(true), jobs.hasLocks || worker.disconnect()]);
      return;
    }
    jobs.abortRunning();
    const link = worker.backend ?? worker.connection;
    wrapMethod(link, 'close', (close) => async (force) => {
      // A job that is still locked by then means that Redis is silent, so that close is forced.
      if (jobs.hasLocks) jobs.closeAfterJobs(link?.client, () => close(jobs.hasLocks));
      else await close(force);
    });
    worker.cancelAllJobs?.('The app is shutting down.');
    void this.putFetchedBack();
  }

  /** Earlier releases of BullMQ 5 never run a job that arrived along with a completion. */
  private async putFetchedBack(): Promise<void> {
    const jobs = [...this.fetched];
    this.fetched.clear();
    await Promise.all(jobs.map((job) => this.jobs.putBack(job)));
  }

  private async putBack(job: Job): Promise<void> {
    await this.worker.moveLimitedBackToWait(job, job.token);
    // Before 5.2, that call moves a job only under a rate limit. This one fails if it has moved.
    if (!job.moveToWait) await job.moveToDelayed(Date.now(), job.token).catch(ignore);
  }
}

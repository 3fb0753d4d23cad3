import { hasMethod } from '../../features/discovery/object.methods.js';
import type { Drain } from '../../application/drain/drain.js';
import { InFlight } from '../../application/drain/in-flight.js';
import type { IntakeGate } from '../../application/drain/intake.gate.js';
import {
  warnOfUnknownVersion,
  type Work,
  type WorkSource,
} from '../../application/drain/work.source.js';
import { wrapMethod, wrapOptionalMethod } from '../../nest/internals.js';
import { isSpy } from '../../engine/patch.js';
import { ignore } from '../../engine/tasks/task.result.js';
import type { Finder } from '../integration.js';
import { followOutcomes, jobNamed, summarizeJobs, type JobEmitter } from './queue.jobs.js';

interface Job {
  readonly name: string;
  readonly token?: string;
}

interface Worker extends JobEmitter {
  readonly name: string;
  readonly lockManager?: { close(): unknown };
  /** Handles a job and records the result. */
  processJob(job: Job, ...rest: unknown[]): unknown;
  processFn?(job: Job, ...rest: unknown[]): unknown;
  /** Makes each job that the worker has locked. */
  nextJobFromJobData(...args: unknown[]): Promise<Job | undefined>;
  /** Unlocks a job, and puts it back in the queue. */
  moveLimitedBackToWait(job: Job, token?: string): Promise<unknown>;
  isPaused(): boolean;
  pause(): Promise<void>;
  resume(): unknown;
  isRunning(): boolean;
  run(): Promise<void>;
  close(force?: boolean): Promise<void>;
  disconnect(): Promise<void>;
  emit(event: 'error', error: unknown): void;
}

/** What makes a worker for each `@Processor`, in `onModuleInit` or when the app asks. */
interface Explorer {
  handleProcessor(
    host: { readonly worker: Worker },
    ...rest: [string, unknown, unknown, boolean, { autorun?: boolean }?]
  ): void;
}

export const findBullMq: Finder = (providers, { drain, gate, isWholeApp }) => {
  const explorers = providers.filter(
    ({ instance }) =>
      hasMethod(instance, 'registerWorkers') && hasMethod(instance, 'handleProcessor'),
  );
  for (const { instance } of explorers) {
    wrapMethod(
      instance as Explorer,
      'handleProcessor',
      (create) => (host, name, queue, module, isScoped, options) => {
        const isHeld = gate.isHolding && options?.autorun !== false;
        create(
          host,
          name,
          queue,
          module,
          isScoped,
          isHeld ? { ...options, autorun: false } : options,
        );
        const { worker } = host;
        const label = `BullMQ queue ${name}`;
        // A test's stub of the worker takes no jobs, so it is only started.
        if (hasMethod(worker, 'processJob') && !isSpy(Reflect.get(worker, 'processJob')))
          drain.add(new BullMqSource(label, worker, drain, gate));
        else if (hasMethod(worker, 'getNextJob') && !isSpy(Reflect.get(worker, 'run')))
          warnOfUnknownVersion('BullMQ');
        if (isHeld) gate.hold(worker, label, () => start(worker));
      },
    );
  }
  const isProcessor = (it: object): boolean =>
    hasMethod(it, 'process') &&
    Reflect.hasMetadata('bullmq:processor_metadata', it.constructor ?? Object);
  if (
    isWholeApp &&
    explorers.length === 0 &&
    providers.some(({ instance }) => isProcessor(instance))
  ) {
    warnOfUnknownVersion('@nestjs/bullmq');
  }
};

/** As `autorun` does. It is not awaited: `run()` resolves only when the worker stops. */
function start(worker: Partial<Worker>): void {
  if (worker.isRunning?.()) return;
  Promise.resolve(worker.run?.()).catch((error: unknown) => worker.emit?.('error', error));
}

/** One worker of `@nestjs/bullmq`. */
class BullMqSource implements WorkSource {
  readonly tier = 'jobs';
  readonly summarize = summarizeJobs;
  isOpen = true;
  private isCut = false;
  private readonly jobs = new InFlight();
  /** Jobs that the worker has locked and not begun. */
  private readonly fetched = new Set<Job>();

  constructor(
    readonly name: string,
    private readonly worker: Worker,
    private readonly drain: Drain,
    gate: IntakeGate,
  ) {
    const { jobs, fetched } = this;
    wrapMethod(worker, 'nextJobFromJobData', (make) => async (...args) => {
      const job = await make(...args);
      if (job && worker.isRunning()) fetched.add(job);
      return job;
    });
    wrapMethod(worker, 'processJob', (process) => (job, ...rest) => {
      gate.onWork(`the ${this.name}`);
      if (!worker.isPaused()) fetched.delete(job);
      return jobs.follow(jobNamed(job.name), process(job, ...rest));
    });
    wrapOptionalMethod(worker, 'processFn', (handle) => (job, ...rest) => {
      fetched.delete(job);
      return handle(job, ...rest);
    });
    followOutcomes(worker, jobs);
    if (gate.isOff) wrapMethod(worker, 'run', () => async () => {});
  }

  get isWorker(): boolean {
    return this.worker.isRunning();
  }

  pause(): void {
    const { worker } = this;
    this.isOpen = false;
    wrapMethod(worker, 'resume', () => async () => {});
    wrapMethod(worker, 'close', (close) => async (force) => {
      if (force) await close(force);
      else if (!this.isCut) await this.drain.closeInTime(this, close);
    });
    // BullMQ's pause() also waits out a rate limit, which is no work of the app's.
    const paused = Promise.resolve(worker.pause()).then(() => this.returnFetchedJobs());
    void this.jobs.follow({ kind: 'foreign' }, paused.catch(ignore));
  }

  running(): Work[] {
    return this.jobs.items;
  }

  /** With its lock no longer renewed, a job that is left counts as stalled, and is run again. */
  cut(): void {
    const { worker } = this;
    this.isCut = true;
    this.jobs.clear();
    void Promise.allSettled([worker.lockManager?.close(), worker.disconnect()]);
  }

  /** Earlier releases of BullMQ 5 never run a job that arrived along with a completion. */
  private async returnFetchedJobs(): Promise<void> {
    const { worker, fetched } = this;
    await Promise.all([...fetched].map((job) => worker.moveLimitedBackToWait(job, job.token)));
  }
}

import { InFlight } from '../../application/drain/in-flight.js';
import type { Work, WorkSource } from '../../application/drain/work.source.js';
import type { ExtendedApp, Extension, FoundProvider } from '../../application/extension.js';
import { isSpy, wrapMethod } from '../../engine/patch.js';
import { ignore } from '../../engine/tasks/task.result.js';
import { hasMethods } from '../../features/discovery/object.methods.js';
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

export const BULLMQ: Extension = {
  name: 'bullmq',
  loss: 'a worker of BullMQ may take jobs while the app starts or stops',
  supports: { bullmq: ['5.0', 6], '@nestjs/bullmq': ['11.0', 12] },
  attach(app) {
    let hasExplorer = false;
    return {
      onProviders(providers, isWholeApp) {
        for (const { instance } of providers) {
          if (!hasMethods(instance, 'registerWorkers', 'handleProcessor')) continue;
          hasExplorer = true;
          followWorkersOf(instance as Explorer, app);
        }
        if (isWholeApp && providers.some(isProcessor))
          app.checkLibrary('@nestjs/bullmq', hasExplorer);
      },
    };
  },
};

function isProcessor({ instance }: FoundProvider): boolean {
  return (
    hasMethods(instance, 'process') &&
    Reflect.hasMetadata('bullmq:processor_metadata', instance.constructor ?? Object)
  );
}

function followWorkersOf(explorer: Explorer, app: ExtendedApp): void {
  wrapMethod(
    explorer,
    'handleProcessor',
    (create) => (host, name, queue, module, isScoped, options) => {
      const isHeld = app.gate.isHolding && options?.autorun !== false;
      create(
        host,
        name,
        queue,
        module,
        isScoped,
        isHeld ? { ...options, autorun: false } : options,
      );
      const label = `BullMQ queue ${name}`;
      if (isHeld) app.gate.hold(host.worker, label, () => start(host.worker));
      app.contain(() => addWorker(label, host.worker, app));
    },
  );
}

function addWorker(label: string, worker: Worker, app: ExtendedApp): void {
  // A test's stub of the worker takes no jobs, so it is only started.
  if (!hasMethods(worker, 'getNextJob') || isSpy(Reflect.get(worker, 'getNextJob'))) return;
  if (app.checkLibrary('bullmq', hasMethods(worker, 'processJob', 'nextJobFromJobData'), 'BullMQ'))
    app.addSource(new BullMqSource(label, worker, app));
}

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
    private readonly app: ExtendedApp,
  ) {
    const { gate } = app;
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
    wrapMethod(worker, 'processFn', (handle) => (job, ...rest) => {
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
      else if (!this.isCut) await this.app.closeInTime(this, close);
    });
    // BullMQ's pause() also waits out a rate limit, which is no work of the app's.
    const paused = Promise.resolve(worker.pause()).then(() => this.returnFetchedJobs());
    void this.jobs.follow({ kind: 'library' }, paused.catch(ignore));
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

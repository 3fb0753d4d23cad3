import { InFlight } from '../../application/drain/in-flight.js';
import type { Work, WorkSource } from '../../application/drain/work.source.js';
import type { ExtendedApp } from '../../application/extension.js';
import { wrapMethod } from '../../engine/patch.js';
import { ignore } from '../../engine/tasks/task.result.js';
import {
  followOutcomes,
  jobsIn,
  summarizeJobs,
  workOn,
  type JobEmitter,
  type JobWork,
} from './queue.jobs.js';

interface Job {
  readonly name: string;
  readonly token?: string;
}

export interface Worker extends JobEmitter {
  readonly name: string;
  /** The processes of sandboxed jobs. */
  readonly childPool?: {
    readonly retained: Record<string, { kill(signal: string, timeout: number): unknown }>;
  };
  /** Aborts the signal of each running job. Earlier releases have no signals. */
  cancelAllJobs?(reason: string): void;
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

/** One worker of `@nestjs/bullmq`. */
export class BullMqSource implements WorkSource {
  readonly tier = 'jobs';
  readonly summarize = summarizeJobs;
  isOpen = true;
  private isCut = false;
  private readonly jobs = new InFlight<JobWork<Job>>();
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
      return jobs.follow(workOn(job), process(job, ...rest));
    });
    wrapMethod(worker, 'processFn', (handle) => (job, ...rest) => {
      fetched.delete(job);
      return handle(job, ...rest);
    });
    followOutcomes(worker, jobs);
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
      else if (this.isCut) await this.app.closeInTime(this, () => this.abandon(close));
      else await this.app.closeInTime(this, close);
    });
    // Earlier releases of BullMQ 5 never run a job that arrived along with a completion.
    const paused = Promise.resolve(worker.pause()).then(() => this.putBack([...this.fetched]));
    // BullMQ's pause() also waits out a rate limit, which is no work of the app's.
    void this.jobs.follow({ kind: 'library' }, paused.catch(ignore));
  }

  running(): Work[] {
    return this.isCut ? [] : this.jobs.items;
  }

  /** The first cut asks the jobs to end. A second is for a close that has no answer from Redis. */
  cut(): void {
    const { worker } = this;
    if (this.isCut) void Promise.allSettled([worker.close(true), worker.disconnect()]);
    else worker.cancelAllJobs?.('The app is shutting down.');
    this.isCut = true;
  }

  /** A job that is put back runs again at once, and does not count as stalled. */
  private async abandon(close: Worker['close']): Promise<void> {
    await this.putBack(jobsIn(this.jobs));
    const closing = close(true);
    for (const child of Object.values(this.worker.childPool?.retained ?? {}))
      child.kill('SIGKILL', 0);
    await closing;
  }

  /** This fails for a job that has ended meanwhile. */
  private async putBack(jobs: readonly Job[]): Promise<void> {
    await Promise.allSettled(jobs.map((job) => this.worker.moveLimitedBackToWait(job, job.token)));
  }
}

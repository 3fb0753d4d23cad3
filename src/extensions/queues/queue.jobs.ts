import { InFlight } from '../../application/drain/in-flight.js';
import type { Work } from '../../application/drain/work.source.js';
import { causesOf, showCount } from '../../engine/errors/error.text.js';
import { problemOf } from '../../engine/errors/startup.error.js';
import { wrapMethod } from '../../engine/patch.js';
import {
  deferred,
  ignore,
  isAbort,
  isThenable,
  never,
  onlyOnce,
} from '../../engine/tasks/task.result.js';
import { within } from '../../engine/time/deadline.js';
import { delay, nextTurn } from '../../engine/time/real.timers.js';
import { TIME } from '../../engine/time/timings.js';
import { beforeProcessEnds } from '../../nest/process.end.js';
import { logger } from '../../nest/startup.logger.js';
import { unrefWhileIdle } from './idle.connection.js';

/** How long Redis has to confirm that a job is back. The warning must come before the process ends. */
const PUT_BACK_MS = TIME.grace * 0.75;

/** A job's lock counts as lost if Redis has not answered its renewal in this time. */
const LOCK_RENEWAL_MS = 30_000;

type Listener = (...args: never[]) => unknown;

/** A worker of BullMQ or a queue of Bull. */
export interface JobEmitter {
  on(event: string, listener: Listener): unknown;
  /** The processes that run sandboxed jobs. */
  readonly childPool?: {
    /** The processes that have a job. */
    readonly retained: Record<string, object>;
    /** Resolves when the process has exited. */
    kill(child: object, signal: string): Promise<unknown>;
    /** Asks every process to exit after its job. The library calls it when it closes. */
    clean(): Promise<unknown>;
  };
}

/** What a job of BullMQ and a job of Bull have in common. */
export interface QueueJob {
  readonly id?: string | number;
  readonly name: string;
  /** The library calls this when the job's code has thrown. It uses up an attempt. */
  moveToFailed(error: unknown, ...rest: unknown[]): Promise<unknown>;
}

/** What each library does in its own way. */
export interface JobLibrary<Job> {
  /** How long a lock lasts if it is not renewed, in milliseconds. */
  readonly lockDuration: number;
  extendLock(job: Job, duration: number): Promise<unknown>;
  /** Unlocks the job and returns it to its queue, with no attempt used. */
  putBack(job: Job): Promise<unknown>;
  /** Whether the library has raised this error itself, while the job's code goes on. */
  isTimeout?(error: unknown): boolean;
}

const JOB_ADVICE =
  'A job that outlasts "shutdown.drainTimeout" keeps its lock while it runs, and goes back to its queue if it throws.';

/**
 * The jobs that one worker has locked. A stop never fails one of them, and never unlocks one whose
 * code can still run. `docs/messages.md` has the rules.
 */
export class QueueJobs<Job extends QueueJob> {
  /** The jobs, and the listeners that are told how they ended. */
  readonly work = new InFlight();
  /** Whether the drain has run out of time. */
  isCut = false;
  /** Each running job, with the function that puts it back. */
  private readonly locked = new Map<Job, (reason: string) => Promise<void>>();
  private readonly goingBack = new Set<Promise<unknown>>();
  private readonly paused = deferred();
  /** Resolves after a cut, when no job is locked any more. */
  private readonly unlocked = deferred();

  constructor(
    /** As in "Bull queue mail". */
    private readonly queueName: string,
    private readonly worker: JobEmitter,
    private readonly library: JobLibrary<Job>,
    /** `StartupService.signal`. */
    private readonly stopSignal: AbortSignal,
  ) {
    this.followListeners();
  }

  get hasLocks(): boolean {
    return this.locked.size > 0;
  }

  /**
   * Calls `process`, in which the library runs `job` and records how it ended. Resolves with the
   * result of that, or with nothing if the job is put back.
   */
  async run<T>(job: Job, process: () => T): Promise<Awaited<T> | void> {
    if (this.isCut) return this.putBack(job);
    const isBack = deferred();
    const putBack = onlyOnce(async (reason: string) => {
      logger.log(`The stop has interrupted ${this.describe(job)}, so it goes back: ${reason}`);
      // A worker that has not paused would take the job again at once.
      await this.paused.promise;
      await this.putBack(job);
      isBack.resolve();
    });
    wrapMethod(job as QueueJob, 'moveToFailed', (fail) => async (error, ...rest) => {
      if (!this.isDueToStop(error)) return fail(error, ...rest);
      await putBack(problemOf(error));
      // If this settled, the library would tell its listeners that the job has failed.
      return never();
    });
    const endWork = this.work.begin({ kind: 'handler', name: nameOf(job), advice: JOB_ADVICE });
    this.locked.set(job, putBack);
    try {
      return await Promise.race([process(), isBack.promise]);
    } finally {
      this.locked.delete(job);
      if (this.isCut && !this.hasLocks) this.unlocked.resolve();
      endWork();
    }
  }

  /** Call it when the worker takes no more jobs. */
  onPaused(): void {
    this.paused.resolve();
  }

  /** Call it once, when the drain has run out of time. */
  abortRunning(): void {
    this.isCut = true;
    this.paused.resolve();
    // The libraries only send SIGTERM, which a sandboxed job outlives.
    wrapMethod(this.worker.childPool, 'clean', (clean) => () => this.endSandboxes().then(clean));
    void this.holdLocks();
  }

  /** Waits a moment for jobs that are ending because their signal has aborted. */
  async awaitAborted(): Promise<void> {
    await within(TIME.graceAfterCut, this.unlocked.promise);
  }

  /** Puts off closing `connection` until the jobs that were cut no longer need it. */
  closeAfterJobs(connection: unknown, close: () => unknown): void {
    Promise.resolve(connection).then(unrefWhileIdle).catch(ignore);
    // A sandbox that was still starting when the worker closed is back in the pool by then.
    const closeAll = (): unknown => Promise.all([close(), this.worker.childPool?.clean()]);
    this.unlocked.promise.then(closeAll).catch(ignore);
  }

  /** The job's code must not be running. This never rejects. */
  async putBack(job: Job): Promise<void> {
    const request = this.library.putBack(job).catch((error: unknown) => {
      logger.warn(
        `Could not put back ${this.describe(job)}. Unless another worker has it already, it runs again when it counts as stalled: ${problemOf(error)}`,
      );
    });
    this.goingBack.add(request);
    if (!(await within(PUT_BACK_MS, request))) {
      logger.warn(
        `Redis has not confirmed that ${this.describe(job)} is back. Without an answer, the job runs again when it counts as stalled.`,
      );
    }
    await request;
    this.goingBack.delete(request);
  }

  /** After a cut, a job may throw anything, because the providers that it uses are being closed. */
  private isDueToStop(error: unknown): boolean {
    const { stopSignal } = this;
    if (this.isCut) return !this.library.isTimeout?.(error);
    return stopSignal.aborted && causesOf(error).some((it) => isAbort(it, stopSignal));
  }

  /** Renews the locks until their jobs end, because the library stops doing so when it closes. */
  private async holdLocks(): Promise<void> {
    const { library, unlocked } = this;
    const { lockDuration } = library;
    const withdraw = beforeProcessEnds(() => this.putAllBack());
    while (this.hasLocks) {
      const jobs = [...this.locked.keys()];
      const renewed = Promise.allSettled(
        jobs.map(async (job) => library.extendLock(job, lockDuration)),
      );
      if (!(await within(LOCK_RENEWAL_MS, Promise.race([renewed, unlocked.promise])))) break;
      await Promise.race([delay(lockDuration / 2, undefined, { ref: false }), unlocked.promise]);
    }
    withdraw();
    unlocked.resolve();
  }

  /** The process is about to end, and with it the code of every job. */
  private async putAllBack(): Promise<void> {
    await this.endSandboxes();
    await Promise.all(
      [...this.locked.values()].map((putBack) => putBack('The process is ending.')),
    );
  }

  /** The library treats the end of a job's process as an error of that job, which puts it back. */
  private async endSandboxes(): Promise<void> {
    const { childPool } = this.worker;
    if (!childPool) return;
    await Promise.all(Object.values(childPool.retained).map((it) => childPool.kill(it, 'SIGKILL')));
    await nextTurn();
    await Promise.all(this.goingBack);
  }

  /** Neither library waits for a listener that records how a job ended. */
  private followListeners(): void {
    const { worker } = this;
    wrapMethod(worker, 'on', (on) => (event, listener) => {
      // One that has a `listener` is the wrapper of Node's `once`, which must stay removable.
      if ((event !== 'completed' && event !== 'failed') || 'listener' in listener)
        return on(event, listener);
      const work: Work = { kind: 'handler', name: `a listener of ${event}` };
      const onRejection = (error: unknown): void => {
        if (!this.isCut) throw error;
        // Its providers may have closed. Unhandled, this would end the process under the other jobs.
        logger.error(
          `A listener of ${event} on the ${this.queueName} failed after the drain had timed out: ${problemOf(error)}`,
        );
      };
      const following: Listener = (...args) => {
        const result = this.work.holdUntilSettled(work, listener.apply(worker, args));
        return isThenable(result) ? result.then(undefined, onRejection) : result;
      };
      return on(event, Object.assign(following, { listener }));
    });
  }

  private describe(job: Job): string {
    return `${nameOf(job)} (id ${job.id}) of the ${this.queueName}`;
  }
}

export function summarizeJobs(count: number): string {
  return count === 0 ? 'no answer from Redis' : `${showCount(count, 'job')} unfinished`;
}

function nameOf({ name }: QueueJob): string {
  return name === '__default__' ? 'a job' : `job ${name}`;
}

import { showDuration } from '../errors/error.text.js';
import { logger } from '../nest/startup.logger.js';
import { isTeardown } from '../tasks/task.record.js';
import { deferred } from '../tasks/task.result.js';
import type { TaskRunner } from '../tasks/task.runner.js';
import type { ApplicationState } from './application.state.js';
import { watchForExit } from '../shutdown/exit.watch.js';
import { ShutdownOutcome } from '../shutdown/shutdown.outcome.js';
import type { ShutdownSequence } from '../shutdown/shutdown.sequence.js';

/**
 * An app can be taken down up to three ways, which must not overlap: a rollback, a close, and a
 * sweep after work that had been given up on has succeeded after all.
 */
export class TeardownQueue {
  readonly outcome = new ShutdownOutcome();
  private last: Promise<void> | undefined;
  private deadline: NodeJS.Timeout | undefined;
  private isReleased = false;
  private stopWatching: (() => void) | undefined;

  constructor(
    private readonly runner: TaskRunner,
    state: ApplicationState,
    private readonly shutdown: ShutdownSequence,
    private readonly timeout: number | undefined,
  ) {
    runner.observers.push({
      onLateSuccess: ({ task }) => {
        // Until then, the shutdown that is yet to come will find it.
        if (state.freeze.aborted && !isTeardown(task.stage)) this.sweep();
      },
    });
  }

  /** Resolves when all that has been queued so far is over. */
  get idle(): Promise<void> | undefined {
    return this.last;
  }

  rollBack(): void {
    void this.enqueue(async () => {
      this.begin();
      await this.shutdown.rollBack();
      await this.release();
    });
  }

  close(): Promise<void> {
    return this.enqueue(() => {
      this.begin();
      return this.shutdown.close();
    });
  }

  async release(): Promise<void> {
    clearTimeout(this.deadline);
    this.runner.limit = undefined;
    this.isReleased = true;
    await this.shutdown.release();
    this.stopWatching?.();
  }

  private sweep(): void {
    void this.enqueue(async () => {
      await this.shutdown.undo(false);
      // Until then, the shutdown that is under way will do the rest.
      if (!this.isReleased) return;
      await this.shutdown.callLastHooks();
      await this.shutdown.release();
    });
  }

  /** The first begins at once, so that readiness has turned by the time `close()` returns. */
  private enqueue(work: () => Promise<void>): Promise<void> {
    const { promise, resolve, reject } = deferred();
    const earlier = this.last;
    this.last = promise;
    if (!earlier) this.runner.observers.push(this.outcome);
    (earlier ? earlier.then(work) : work()).then(resolve, reject);
    return promise;
  }

  private begin(): void {
    const { runner, timeout } = this;
    this.stopWatching = watchForExit(runner);
    if (timeout === undefined) return;
    this.deadline = setTimeout(() => {
      logger.error(
        `Shutdown timed out after ${showDuration(timeout)}. Nothing more is waited for.`,
      );
      this.outcome.isClean = false;
      runner.expire(timeout);
    }, timeout);
  }
}

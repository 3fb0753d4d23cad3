import type { ModulesContainer } from '@nestjs/core';
import type { Drain } from './drain/drain.js';
import { showDuration } from '../engine/errors/error.text.js';
import type { LeakFinder } from '../extensions/leaks/leak.finder.js';
import { warnOfLeaksLater } from '../extensions/leaks/leak.warning.js';
import { rootModuleOf } from '../nest/nest.container.js';
import { logger } from '../nest/startup.logger.js';
import { watchForExit } from './shutdown/exit.watch.js';
import type { ShutdownOutcome } from './shutdown/shutdown.outcome.js';
import type { ShutdownSequence } from './shutdown/shutdown.sequence.js';
import { isTeardown } from '../engine/tasks/task.record.js';
import { deferred } from '../engine/tasks/task.result.js';
import type { TaskRunner } from '../engine/tasks/task.runner.js';
import type { ApplicationState } from './application.state.js';
import type { RunMode } from './run.mode.js';

interface Uses {
  readonly runner: TaskRunner;
  readonly state: ApplicationState;
  readonly shutdown: ShutdownSequence;
  readonly outcome: ShutdownOutcome;
  readonly mode: Pick<RunMode, 'skipsDelay'>;
  readonly modules: ModulesContainer;
  /** `shutdown.timeout`. */
  readonly timeout: number | undefined;
  readonly drain: Pick<Drain, 'summary'>;
  readonly leaks: LeakFinder;
}

/**
 * Runs teardowns one at a time. An app can have three kinds: the rollback of a failed start,
 * `close()`, and the undoing of a callback that succeeded after its timeout.
 */
export class TeardownQueue {
  isReleased = false;
  private beganAt = 0;
  private last: Promise<void> | undefined;
  private deadline: NodeJS.Timeout | undefined;
  private stopWatching: (() => void) | undefined;

  constructor(private readonly uses: Uses) {
    const { runner, state } = uses;
    runner.observers.push({
      onLateSuccess: ({ task }) => {
        // Before this point, the shutdown that is still to come undoes it.
        if (state.startsEnded.aborted && !isTeardown(task.stage)) this.undoLateWork();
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
      await this.uses.shutdown.rollBack(this.uses.state.reason, rootModuleOf(this.uses.modules));
      await this.release();
    });
  }

  close(): Promise<void> {
    return this.enqueue(() => {
      this.begin();
      const { state, mode } = this.uses;
      return this.uses.shutdown.close({
        announces: state.is('closing', 'cancelled'),
        delays: () => state.is('closing') && !mode.skipsDelay,
        neverStarted: state.is('discarded'),
      });
    });
  }

  /** `signal` is set for a stop by signal, after which the process ends. */
  async release(signal?: string): Promise<void> {
    const { outcome, drain, leaks, state } = this.uses;
    if (signal) logger.log(outcome.describe(performance.now() - this.beganAt, drain.summary));
    clearTimeout(this.deadline);
    this.uses.runner.limit = undefined;
    this.isReleased = true;
    await this.uses.shutdown.release();
    this.stopWatching?.();
    leaks.onClosed();
    if (!signal) warnOfLeaksLater(leaks, state.is('failed'));
  }

  private undoLateWork(): void {
    void this.enqueue(async () => {
      await this.uses.shutdown.undo(false);
      // A shutdown that is still under way does the rest itself.
      if (!this.isReleased) return;
      await this.uses.shutdown.callLastHooks();
      await this.uses.shutdown.release();
    });
  }

  /** The first begins at once, so that readiness has turned by the time `close()` returns. */
  private enqueue(work: () => Promise<void>): Promise<void> {
    const { promise, resolve, reject } = deferred();
    const earlier = this.last;
    this.last = promise;
    if (!earlier) this.uses.runner.observers.push(this.uses.outcome);
    (earlier ? earlier.then(work) : work()).then(resolve, reject);
    return promise;
  }

  private begin(): void {
    const { runner, timeout } = this.uses;
    this.beganAt = performance.now();
    this.stopWatching = watchForExit(runner);
    if (timeout === undefined) return;
    this.deadline = setTimeout(() => {
      logger.error(
        `Shutdown timed out after ${showDuration(timeout)}. Nothing more is waited for.`,
      );
      this.uses.outcome.isClean = false;
      runner.expire(timeout);
    }, timeout);
  }
}

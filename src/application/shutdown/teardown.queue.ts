import { showDuration } from '../../engine/errors/error.text.js';
import { isTeardown } from '../../engine/tasks/task.record.js';
import { deferred } from '../../engine/tasks/task.result.js';
import { logger } from '../../nest/startup.logger.js';
import type { Parts } from '../application.parts.js';
import { watchForExit } from './exit.watch.js';
import { ShutdownOutcome } from './shutdown.outcome.js';
import { CLOSING, shutDown, UNDOING } from './shutdown.sequence.js';

/**
 * Runs the passes of shutdown one at a time. An app can have three kinds: the rollback of a failed
 * start, `close()`, and the undoing of a callback that succeeded after its timeout.
 */
export class TeardownQueue {
  readonly outcome = new ShutdownOutcome();
  isReleased = false;
  /** Resolves when all that has been queued so far is over. */
  idle: Promise<void> | undefined;
  private beganAt = 0;
  private deadline: NodeJS.Timeout | undefined;
  private stopWatching: (() => void) | undefined;

  constructor(private readonly app: Parts) {
    app.runner.on('end', (run) => this.idle && this.outcome.add(run));
    app.runner.on('lateSuccess', ({ task }) => {
      // Before this point, the shutdown that is still to come undoes it.
      if (app.state.noNewStarts.aborted && !isTeardown(task.stage)) this.undoLateWork();
    });
  }

  rollBack(): void {
    void this.enqueue(async () => {
      this.begin();
      await shutDown(this.app, '1', '7c', UNDOING);
      await this.release();
    });
  }

  /** Steps 1 to 6. Nest then asks for each part of step 7. */
  close(): Promise<void> {
    return this.enqueue(() => {
      this.begin();
      // An app that has failed has said so, and one that never started has no listeners.
      const first = this.app.state.is('closing', 'cancelled') ? '1' : '3';
      return shutDown(this.app, first, '6', CLOSING);
    });
  }

  /** Closes what the package itself holds. */
  async release(signal?: string): Promise<void> {
    const { runner, drain, bus, probes, extensions } = this.app;
    if (signal) logger.log(this.outcome.describe(performance.now() - this.beganAt, drain.summary));
    clearTimeout(this.deadline);
    runner.limit = undefined;
    this.isReleased = true;
    await drain.flushSenders();
    bus.close();
    await Promise.all([probes?.close(), extensions.tellAndWait('onReleased')]);
    this.stopWatching?.();
  }

  private undoLateWork(): void {
    void this.enqueue(async () => {
      await shutDown(this.app, '3', '6', UNDOING);
      // A shutdown that is still under way does the rest itself.
      if (!this.isReleased) return;
      await shutDown(this.app, '7a', '7c', UNDOING);
      await this.release();
    });
  }

  /** The first begins at once, so that readiness has turned by the time `close()` returns. */
  private enqueue(work: () => Promise<void>): Promise<void> {
    const { promise, resolve, reject } = deferred();
    const earlier = this.idle;
    this.idle = promise;
    (earlier ? earlier.then(work) : work()).then(resolve, reject);
    return promise;
  }

  private begin(): void {
    const { runner, settings } = this.app;
    const { timeout } = settings.shutdown;
    this.beganAt = performance.now();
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

import { showDuration } from '../../engine/errors/error.text.js';
import { deferred } from '../../engine/tasks/task.result.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';
import { logger } from '../../nest/startup.logger.js';
import { watchForExit } from './exit.watch.js';

/**
 * The one time limit around a close or a rollback. When `shutdown.timeout` is over, callbacks are
 * still called, but none is waited for. A close that begins during a rollback shares its limit.
 */
export class ShutdownDeadline {
  hasPassed = false;
  /** How many passes have begun and not ended. */
  private users = 0;
  private beganAt = 0;
  private passing = deferred();
  private timer: NodeJS.Timeout | undefined;
  private stopWatching: (() => void) | undefined;

  constructor(
    private readonly runner: TaskRunner,
    private readonly timeout: number | undefined,
  ) {}

  get elapsedMs(): number {
    return performance.now() - this.beganAt;
  }

  begin(): void {
    const { timeout } = this;
    if (this.users++ > 0) return;
    this.beganAt = performance.now();
    this.stopWatching = watchForExit(this.runner);
    if (timeout !== undefined) this.timer = setTimeout(() => this.expire(timeout), timeout);
  }

  end(): void {
    if (--this.users > 0) return;
    clearTimeout(this.timer);
    this.stopWatching?.();
    this.runner.limit = undefined;
    this.passing = deferred();
  }

  /** Waits for work that is no task, but not past the deadline. */
  async waitFor(work: Promise<unknown>): Promise<void> {
    await Promise.race([work, this.passing.promise]);
  }

  private expire(timeout: number): void {
    logger.error(`Shutdown timed out after ${showDuration(timeout)}. Nothing more is waited for.`);
    this.hasPassed = true;
    this.runner.expire(timeout);
    this.passing.resolve();
  }
}

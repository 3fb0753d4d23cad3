import { showDuration } from '../../engine/errors/error.text.js';
import { deferred } from '../../engine/tasks/task.result.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';
import { logger } from '../../nest/startup.logger.js';

/** The clock of one shutdown. When `shutdown.timeout` is over, no task is waited for any more. */
export class ShutdownDeadline {
  hasPassed = false;
  private readonly beganAt = performance.now();
  private readonly passing = deferred();
  private readonly timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly runner: TaskRunner,
    timeout: number | undefined,
  ) {
    if (timeout !== undefined) this.timer = setTimeout(() => this.pass(timeout), timeout);
  }

  get elapsedMs(): number {
    return performance.now() - this.beganAt;
  }

  /** Waits for work that is no task, but not past the deadline. */
  async bound(work: unknown): Promise<void> {
    await Promise.race([work, this.passing.promise]);
  }

  clear(): void {
    clearTimeout(this.timer);
    this.runner.limit = undefined;
  }

  private pass(timeout: number): void {
    logger.error(`Shutdown timed out after ${showDuration(timeout)}. Nothing more is waited for.`);
    this.hasPassed = true;
    this.runner.expire(timeout);
    this.passing.resolve();
  }
}

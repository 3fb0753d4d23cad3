import { warnOfUnsubscribed } from '../application/task.log.js';
import { showDuration } from '../engine/errors/error.text.js';
import { internalTask } from '../engine/tasks/task.js';
import { isUnsubscribed } from '../engine/tasks/task.result.js';
import type { TaskRunner } from '../engine/tasks/task.runner.js';
import { watchForStall } from '../engine/time/stall.watch.js';
import { logger } from '../nest/startup.logger.js';
import { firstWarningAfter } from '../nest/test.runner.js';

/** Awaits the result of a user's callback that is not one of the app's tasks, and names it if it hangs. */
export function watched<T>(name: string, result: T): Promise<Awaited<T>> {
  const onSlow = (elapsed: number): void =>
    logger.warn(`${name} is still running after ${showDuration(elapsed)}.`);
  return Promise.resolve(result).finally(watchForStall({ slowAfter: firstWarningAfter(), onSlow }));
}

/** The launcher's `configure` and `listeners`, which run one at a time before the app's startup. */
export class WatchedCallbacks {
  private running: { name: string; end: Promise<unknown> } | undefined;
  private isHandedOver = false;

  /** `subject` is how `name` begins a sentence. */
  async watch(name: string, result: unknown, subject = name): Promise<void> {
    const end = watched(subject, result);
    this.running = { name, end };
    try {
      if (isUnsubscribed(await end)) warnOfUnsubscribed(subject);
    } catch (error) {
      // A task that shutdown has cancelled has its error logged, and is no failure of startup.
      if (!this.isHandedOver) throw error;
    } finally {
      this.running = undefined;
    }
  }

  /** Makes a task of the callback that is running, so that shutdown closes nothing under it. */
  handOverTo(runner: TaskRunner): void {
    if (!this.running) return;
    const { name, end } = this.running;
    this.isHandedOver = true;
    // `watch` itself names the callback while it is slow.
    runner.spawn({
      ...internalTask(name, 'init', () => end),
      mayUseAnyProvider: true,
      mayRunLong: true,
    });
  }
}

import { showDuration } from '../engine/errors/error.text.js';
import { internalTask } from '../engine/tasks/task.js';
import { ignore } from '../engine/tasks/task.result.js';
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

  async watch(name: string, result: unknown): Promise<void> {
    const end = watched(name, result);
    this.running = { name, end };
    await end.finally(() => (this.running = undefined));
  }

  /** Makes a task of the callback that is running, so that shutdown closes nothing under it. */
  handOverTo(runner: TaskRunner): void {
    if (!this.running) return;
    const { name, end } = this.running;
    // The launcher itself reports the callback if it fails or is slow.
    const task = internalTask(name, 'init', () => end.catch(ignore));
    runner.spawn({ ...task, mayUseAnyProvider: true, mayRunLong: true });
  }
}

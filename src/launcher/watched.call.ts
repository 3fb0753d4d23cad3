import { showDuration } from '../engine/errors/error.text.js';
import { watchForStall } from '../engine/time/stall.watch.js';
import { logger } from '../nest/startup.logger.js';
import { firstWarningAfter } from '../nest/test.runner.js';

/** Awaits the result of a user's callback that is not one of the app's tasks, and names it if it hangs. */
export function watched<T>(name: string, result: T): Promise<Awaited<T>> {
  const onSlow = (elapsed: number): void =>
    logger.warn(`${name} is still running after ${showDuration(elapsed)}.`);
  return Promise.resolve(result).finally(watchForStall({ slowAfter: firstWarningAfter(), onSlow }));
}

import { showDuration } from '../engine/errors/error.text.js';
import { ignore } from '../engine/tasks/task.result.js';
import { watchForStall } from '../engine/time/stall.watch.js';
import { logger } from '../nest/startup.logger.js';
import { firstWarningAfter } from '../nest/test.runner.js';

/** Runs the calls that start and stop components by hand one at a time, in the order made. */
export class CallQueue {
  private last: Promise<unknown> = Promise.resolve();
  /** The name of the call whose turn it is. */
  private current = '';

  add(name: string, call: () => Promise<void>): Promise<void> {
    const onSlow = (elapsed: number): void =>
      logger.warn(
        `${name} is still waiting after ${showDuration(elapsed)} for ${this.current} to end, because such calls take turns. A component's own start, stop or run must not await one.`,
      );
    const stopWatching = watchForStall({ slowAfter: firstWarningAfter(), onSlow });
    const result = this.last.then(() => {
      stopWatching();
      this.current = name;
      return call();
    });
    this.last = result.catch(ignore);
    return result;
  }
}

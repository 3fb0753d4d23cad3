import { performance } from 'node:perf_hooks';
import { clearTimeout, delay, nextTurn, setTimeout } from '../../engine/time/real.timers.js';
import { TIME } from '../../engine/time/timings.js';

/** After a look at its condition, a wait rests this many times as long as the look took. */
const REST_PER_LOOK = 100;

const sleepers = new Set<() => void>();

/** Makes every `until` check its condition now, instead of at its next poll. */
export function checkNow(): void {
  if (sleepers.size > 0) for (const wake of sleepers) wake();
}

/**
 * Resolves when `isDone` holds in two turns of the event loop in a row, because the end of one piece
 * of work may begin the next. Rejects if `signal` aborts. A test's fake timers do not hold it.
 *
 * `isDone` may go through all the work in flight. A look at the end of each piece would then cost
 * the square of their number, so a look that is slow is followed by a rest.
 */
export async function until(isDone: () => boolean, signal?: AbortSignal): Promise<void> {
  for (let lastLook = 0; ;) {
    const beganAt = performance.now();
    const seemsDone = isDone();
    const look = performance.now() - beganAt;
    if (seemsDone) {
      await nextTurn();
      if (isDone()) return;
    }
    // The shorter of two looks counts, so that one which was merely interrupted causes no rest.
    const rest = Math.min(look, lastLook) * REST_PER_LOOK;
    lastLook = look;
    await (rest > TIME.poll ? delay(Math.min(rest, TIME.longestRest)) : nextPoll());
    signal?.throwIfAborted();
  }
}

function nextPoll(): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer);
      sleepers.delete(wake);
      resolve();
    };
    const timer = setTimeout(wake, TIME.poll);
    sleepers.add(wake);
  });
}

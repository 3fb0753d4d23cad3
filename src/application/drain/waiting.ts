import { clearTimeout, nextTurn, setTimeout } from '../../engine/time/real.timers.js';
import { TIME } from '../../engine/time/timings.js';

const sleepers = new Set<() => void>();

/** Makes every `until` check its condition now, instead of at its next poll. */
export function checkNow(): void {
  if (sleepers.size > 0) for (const wake of sleepers) wake();
}

/**
 * Resolves when `isDone` holds in two turns of the event loop in a row, because the end of one piece
 * of work may begin the next. Rejects if `signal` aborts. A test's fake timers do not hold it.
 */
export async function until(isDone: () => boolean, signal?: AbortSignal): Promise<void> {
  for (;;) {
    if (isDone()) {
      await nextTurn();
      if (isDone()) return;
    }
    await nextPoll();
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

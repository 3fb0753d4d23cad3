import { clearTimeout, nextTurn, setTimeout } from '../../engine/time/real.timers.js';

const POLL_INTERVAL = 5;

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
    const timer = setTimeout(wake, POLL_INTERVAL);
    sleepers.add(wake);
  });
}

/** Waits for `work`, but no longer than `ms` of real time. Returns `false` if the time ran out. */
export async function within(ms: number, work: Promise<unknown>): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  const expiry = new Promise<boolean>((resolve) => (timer = setTimeout(resolve, ms, false)));
  try {
    return await Promise.race([work.then(() => true), expiry]);
  } finally {
    clearTimeout(timer);
  }
}

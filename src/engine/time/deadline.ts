import { clearTimeout, setImmediate, setTimeout } from './real.timers.js';

type Clock = Pick<typeof globalThis, 'setTimeout' | 'clearTimeout'>;

/**
 * Waits for `work`, but no longer than `ms`. Returns `false` if the time ran out. A limit that
 * users set is given `globalThis`, so that it follows a test's fake clock.
 */
export async function within(
  ms: number,
  work: Promise<unknown>,
  clock: Clock = { setTimeout, clearTimeout },
): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  // After I/O, so that an answer which came while the thread was busy still counts.
  const expiry = new Promise<boolean>((resolve) => {
    timer = clock.setTimeout(() => setImmediate(resolve, false), ms);
  });
  try {
    return await Promise.race([work.then(() => true), expiry]);
  } finally {
    clock.clearTimeout(timer);
  }
}

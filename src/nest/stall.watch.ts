import { clearImmediate, clearInterval, setImmediate, setInterval } from '../tasks/real.timers.js';

const PERIOD = 5000;

/**
 * Calls `onSlow` every 5 s, and `onIdle` if the process has nothing left to do, until the returned
 * function is called. It keeps no process alive, and work that ends in this turn adds no listener.
 */
export function watchForStall(onSlow: (elapsed: number) => void, onIdle: () => void): () => void {
  let elapsed = 0;
  const timer = setInterval(() => onSlow((elapsed += PERIOD)), PERIOD).unref();
  const later = setImmediate(() => process.on('beforeExit', onIdle));
  return () => {
    clearInterval(timer);
    clearImmediate(later);
    process.off('beforeExit', onIdle);
  };
}

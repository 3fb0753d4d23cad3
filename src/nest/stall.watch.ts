import {
  clearImmediate,
  clearTimeout,
  setImmediate,
  setTimeout,
} from '../engine/time/real.timers.js';
import { firstWarningAfter } from './test.runner.js';

const PERIOD = 5000;

/**
 * Calls `onSlow` every 5 s, and `onIdle` if the process has nothing left to do, until the returned
 * function is called. It keeps no process alive, and work that ends in this turn adds no listener.
 */
export function watchForStall(onSlow: (elapsed: number) => void, onIdle: () => void): () => void {
  const report = (elapsed: number): void => {
    const pause = PERIOD - (elapsed % PERIOD);
    timer = setTimeout(report, pause, elapsed + pause).unref();
    onSlow(elapsed);
  };
  let timer = setTimeout(report, firstWarningAfter(), firstWarningAfter()).unref();
  const later = setImmediate(() => process.on('beforeExit', onIdle));
  return () => {
    clearTimeout(timer);
    clearImmediate(later);
    process.off('beforeExit', onIdle);
  };
}

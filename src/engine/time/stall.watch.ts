import { clearImmediate, setImmediate } from './real.timers.js';
import { TIME } from './timings.js';

interface Options {
  /**
   * This is called first after `slowAfter`, and then whenever 5 s more have passed since the start.
   */
  readonly onSlow: (elapsed: number) => void;
  readonly slowAfter: number;
  /**
   * This is called if the process has nothing left to do. Work that ends in this turn adds no
   * listener.
   */
  readonly onIdle?: () => void;
  /** Whether a promise that never settles is reported for ever, or lets the process end. */
  readonly keepsProcessAlive?: boolean;
}

/** Watches a wait that may never end, until the returned function is called. */
export function watchForStall(options: Options): () => void {
  const { onSlow, slowAfter, onIdle, keepsProcessAlive } = options;
  const { setTimeout, clearTimeout } = globalThis; // A test may change its clock meanwhile.
  let timer: NodeJS.Timeout;
  const reportAt = (due: number, from: number): void => {
    timer = setTimeout(() => {
      reportAt(due - (due % TIME.slow) + TIME.slow, due);
      onSlow(due);
    }, due - from);
    if (!keepsProcessAlive) timer.unref();
  };
  reportAt(slowAfter, 0);
  const later = onIdle && setImmediate(() => process.on('beforeExit', onIdle));
  return () => {
    clearTimeout(timer);
    clearImmediate(later);
    if (onIdle) process.off('beforeExit', onIdle);
  };
}

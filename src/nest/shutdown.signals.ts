import { constants } from 'node:os';
import { logger } from './startup.logger.js';

export function logSignal(cause: string): void {
  logger.log(`Received ${cause}. Shutting down.`);
}

/**
 * Runs `subscribe`, in which Nest adds its listener for each of `signals`, and calls `onSignal`
 * ahead of it and of all others. The process gets no more listeners than Nest gives it, and Nest
 * can remove them.
 */
export function observeSignals(
  signals: readonly NodeJS.Signals[],
  subscribe: () => void,
  onSignal: (signal: NodeJS.Signals) => void,
): void {
  subscribe();
  for (const signal of signals) {
    const listener = process.listeners(signal).at(-1) as (signal: NodeJS.Signals) => unknown;
    const observing = (received: NodeJS.Signals): void => {
      onSignal(received);
      void Promise.resolve(listener(received)).then(() => exitIfPidOne(received));
    };
    // As with Node's own `once`, a wrapper that names its listener is removed by that name.
    process.off(signal, listener).prependListener(signal, Object.assign(observing, { listener }));
  }
}

/** Ends the process as Nest does, by a signal that has no listener any more. */
export function raiseSignal(signal: NodeJS.Signals): void {
  process.kill(process.pid, signal);
  exitIfPidOne(signal);
}

/** The kernel drops such a signal if it is for PID 1, so this exits as a shell would report it. */
function exitIfPidOne(signal: NodeJS.Signals): void {
  if (process.pid === 1 && process.listenerCount(signal) === 0)
    process.exit(128 + constants.signals[signal]);
}

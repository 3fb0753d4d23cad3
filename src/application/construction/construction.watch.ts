import { raiseSignal } from '../../nest/shutdown.signals.js';
import { setImmediate } from '../../engine/time/real.timers.js';

const SIGNALS = ['SIGTERM', 'SIGINT'] as const;

export interface ConstructionEvents {
  /** The event loop is empty, so only a signal could settle what is pending. */
  onIdle(): void;
  /** Returns `false` if construction is over, and so the signal was not handled. */
  onSignal(signal: NodeJS.Signals, thenRaise: (() => void) | undefined): boolean;
}

/**
 * Watches the process while factories are pending. `enableShutdownHooks()` needs an app, which
 * does not exist yet, so unless someone owns the signals they are trapped here for that time.
 */
export function watchProcess(events: ConstructionEvents, trapsSignals: boolean): () => void {
  const onIdle = (): void => events.onIdle();
  const onSignal = (signal: NodeJS.Signals): void => {
    untrap();
    const raise = process.listenerCount(signal) === 0 ? () => raiseSignal(signal) : undefined;
    if (!events.onSignal(signal, raise)) raise?.();
  };
  const untrap = (): void => SIGNALS.forEach((signal) => process.off(signal, onSignal));
  process.on('beforeExit', onIdle);
  if (trapsSignals) for (const signal of SIGNALS) process.prependListener(signal, onSignal);
  return () => {
    process.off('beforeExit', onIdle);
    // A signal that came while the thread was busy is lost if its listener goes before the next poll.
    if (trapsSignals) setImmediate(() => setImmediate(untrap));
  };
}

import { Logger } from '@nestjs/common';
import { constants } from 'node:os';
import { TIME } from '../engine/time/timings.js';
import { logger } from './startup.logger.js';

type Signal = NodeJS.Signals;

/** The one place that listens for the signals which stop an app. */
export class StopSignals {
  private first: { signal: Signal; at: number } | undefined;

  constructor(
    private readonly onFirst: (signal: Signal) => void,
    /** A later one of these ends the process at once, unless it is an echo of the first. */
    private readonly impatient: readonly Signal[] = [],
  ) {}

  /** Listens first, so that shutdown has begun if another listener exits. Returns the undoing. */
  listen(): () => void {
    const signals = ['SIGTERM', 'SIGINT'] as const;
    for (const signal of signals) process.prependListener(signal, this.receive);
    return () => signals.forEach((signal) => process.off(signal, this.receive));
  }

  /**
   * Runs `subscribe`, in which Nest adds its listener for each of `signals`, and wraps those. So the
   * process gets no more listeners than Nest gives it, and Nest can remove them.
   */
  listenThroughNest(signals: readonly Signal[], subscribe: () => void): void {
    subscribe();
    for (const signal of signals) {
      const listener = process.listeners(signal).at(-1) as (signal: Signal) => unknown;
      const wrapper = (): void => {
        this.receive(signal);
        void Promise.resolve(listener(signal)).then(() => exitIfPidOne(signal));
      };
      // As with Node's own `once`, a wrapper that names its listener is removed by that name.
      process.off(signal, listener).prependListener(signal, Object.assign(wrapper, { listener }));
    }
  }

  private readonly receive = (signal: Signal): void => {
    const { first } = this;
    if (!first) {
      this.first = { signal, at: performance.now() };
      return this.onFirst(signal);
    }
    const isEcho =
      signal === first.signal && performance.now() - first.at < (TIME.echo[signal] ?? 0);
    if (isEcho || !this.impatient.includes(signal)) return;
    logger.warn(`Received ${signal} during shutdown. Exiting at once.`);
    exitAtOnce();
  };
}

export function logSignal(cause: string): void {
  logger.log(`Received ${cause}. Shutting down.`);
}

export function exitAtOnce(): never {
  Logger.flush();
  process.exit(1);
}

/** Ends the process as Nest does, by a signal that has no listener any more. */
export function raiseSignal(signal: Signal): void {
  process.kill(process.pid, signal);
  exitIfPidOne(signal);
}

/** The kernel drops such a signal if it is for PID 1, so this exits as a shell would report it. */
function exitIfPidOne(signal: Signal): void {
  if (process.pid === 1 && process.listenerCount(signal) === 0)
    process.exit(128 + constants.signals[signal]);
}

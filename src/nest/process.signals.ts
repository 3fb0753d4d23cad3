import { constants } from 'node:os';
import { awaitLogWrites } from './log.writes.js';
import { runLastSteps } from './process.end.js';
import { EchoWindow } from './signal.echo.js';
import { logger } from './startup.logger.js';

type Signal = NodeJS.Signals;

/** The listeners of apps that have closed. Nest removes each before it raises the signal again. */
const closedAppsListeners = new WeakSet<object>();

/** The one place that listens for the signals which stop an app. */
export class StopSignals {
  /** Each signal that has come, in order, with the time in which it may be echoed. */
  private readonly seen = new Map<Signal, EchoWindow>();
  /** The signal that Nest is closing the app for, and the listener that heard it. */
  private closingFor: { signal: Signal; listener: object } | undefined;

  constructor(
    private readonly onFirst: (signal: Signal) => void,
    /** A second Ctrl+C always ends the process at once. With this, so does any second signal. */
    private readonly exitsOnAny = false,
  ) {}

  /**
   * Listens first, so that shutdown has begun if another listener exits. The result stops
   * listening.
   */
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
        this.closingFor ??= { signal, listener };
        this.receive(signal);
        void Promise.resolve(listener(signal)).then(() => exitIfPidOne(signal));
      };
      // As with Node's own `once`, a wrapper that names its listener is removed by that name.
      process.off(signal, listener).prependListener(signal, Object.assign(wrapper, { listener }));
    }
  }

  /**
   * Call it when the app has closed. If that was for a signal, Nest ends the process next: by
   * `process.exit()`, or by raising the signal again, which ends it only if nobody else listens.
   */
  async beforeNestEndsProcess(usesProcessExit: boolean): Promise<void> {
    if (!this.closingFor) return;
    const { signal, listener } = this.closingFor;
    await awaitLogWrites();
    closedAppsListeners.add(listener);
    if (usesProcessExit || process.listeners(signal).every((it) => closedAppsListeners.has(it)))
      await runLastSteps();
  }

  private readonly receive = (signal: Signal): void => {
    const [first] = this.seen.values();
    const same = this.seen.get(signal);
    if (!same) this.seen.set(signal, new EchoWindow());
    if (!first) return this.onFirst(signal);
    if ((same ?? first).isEcho) return;
    if (!this.exitsOnAny && !(same && signal === 'SIGINT')) return;
    logger.warn(`Received ${signal} during shutdown. Exiting at once.`);
    exitAtOnce();
  };
}

export function logSignal(cause: string): void {
  logger.log(`Received ${cause}. Shutting down.`);
}

/** Whether the exit that is under way is ours. */
export let isExitingAtOnce = false;

export function exitAtOnce(): never {
  isExitingAtOnce = true;
  logger.flush();
  process.exit(1);
}

/** Ends the process as Nest does, by a signal that has no listener any more. */
export async function raiseSignal(signal: Signal): Promise<void> {
  await awaitLogWrites();
  await runLastSteps();
  process.kill(process.pid, signal);
  exitIfPidOne(signal);
}

/**
 * The kernel drops a signal that PID 1 does not listen for, so this exits with that signal's code.
 */
function exitIfPidOne(signal: Signal): void {
  if (process.pid === 1 && process.listenerCount(signal) === 0)
    process.exit(128 + constants.signals[signal]);
}

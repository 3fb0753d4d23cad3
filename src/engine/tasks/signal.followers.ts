import { getEventListeners } from 'node:events';

interface Follower {
  readonly signal: AbortSignal;
  abort(reason: unknown): void;
}

/**
 * Tasks' signals, which abort with the app's even after the task has ended, to stop a loop that it
 * began. An app may make any number, so one that nobody uses must not be kept.
 */
export interface SignalFollowers {
  /** Returns the signal to give to the task's callback. */
  add(follower: Follower): AbortSignal;
  /** Called when the app's signal has aborted. */
  abort(reason: unknown): void;
}

/** Which way works depends on whether this Node's `AbortSignal.any()` marks its sources. */
export function followersOf(appSignal: AbortSignal): SignalFollowers {
  const { signal } = new AbortController();
  AbortSignal.any([signal]);
  return isListenedTo(signal) ? new HeldSignals() : new CombinedSignals(appSignal);
}

/** For recent releases of Node, where `any()` leaves nothing on the app's signal. */
class CombinedSignals implements SignalFollowers {
  private readonly signals = new WeakItems<AbortSignal>();

  constructor(private readonly appSignal: AbortSignal) {}

  add(follower: Follower): AbortSignal {
    const signal = AbortSignal.any([follower.signal, this.appSignal]);
    this.signals.add(signal);
    return signal;
  }

  /** Node would keep a combined signal's listeners for ever, and with them the closed app. */
  abort(): void {
    for (const signal of this.signals.alive) {
      for (const listener of getEventListeners(signal, 'abort'))
        signal.removeEventListener('abort', listener as () => void);
    }
  }
}

const BATCH = 1000;

/** For the others, where it would leave an entry for each task. Unused signals are held weakly. */
class HeldSignals implements SignalFollowers {
  private readonly held = new Set<Follower>();
  private readonly loose = new WeakItems<Follower>();
  private sweepsAt = BATCH;

  add(follower: Follower): AbortSignal {
    if (this.held.add(follower).size >= this.sweepsAt) {
      for (const each of this.held) if (!isListenedTo(each.signal)) this.loosen(each);
      this.sweepsAt = this.held.size * 2 + BATCH;
    }
    return follower.signal;
  }

  abort(reason: unknown): void {
    for (const follower of [...this.held, ...this.loose.alive]) follower.abort(reason);
    this.held.clear();
  }

  private loosen(follower: Follower): void {
    this.held.delete(follower);
    const { signal } = follower;
    if (Object.hasOwn(signal, 'addEventListener')) return;
    this.loose.add(follower);
    // This closure also keeps the follower for as long as anybody holds its signal.
    signal.addEventListener = (...args: Parameters<AbortSignal['addEventListener']>) => {
      this.held.add(follower);
      AbortSignal.prototype.addEventListener.apply(signal, args);
    };
  }
}

/** A collection that can be listed, and that keeps none of its items alive. */
class WeakItems<T extends object> {
  private readonly refs = new Set<WeakRef<T>>();
  private readonly collected = new FinalizationRegistry<WeakRef<T>>((it) => this.refs.delete(it));

  get alive(): T[] {
    return [...this.refs].flatMap((it) => it.deref() ?? []);
  }

  add(item: T): void {
    const ref = new WeakRef(item);
    this.refs.add(ref);
    this.collected.register(item, ref);
  }
}

/** `AbortSignal.any()` adds no listener, and holds its sources only weakly. */
function isListenedTo(signal: AbortSignal): boolean {
  return (
    getEventListeners(signal, 'abort').length > 0 ||
    Object.getOwnPropertySymbols(signal).some((it) => it.description === 'kDependantSignals')
  );
}

import { getEventListeners } from 'node:events';

interface Follower {
  readonly signal: AbortSignal;
  abort(reason: unknown): void;
}

const BATCH = 1000;

/**
 * Tasks' signals, which abort with the app's even after the task has ended, to stop a loop that it
 * began. An app may make any number, so one that nobody listens to is held only weakly.
 */
export class SignalFollowers {
  private readonly held = new Set<Follower>();
  private readonly loose = new Set<WeakRef<Follower>>();
  private readonly collected = new FinalizationRegistry<WeakRef<Follower>>((it) =>
    this.loose.delete(it),
  );
  private sweepsAt = BATCH;

  constructor(private readonly appSignal: AbortSignal) {}

  /** Returns the signal to give to the task's callback. */
  add(follower: Follower): AbortSignal {
    if (anyLeavesNoTrace()) return AbortSignal.any([follower.signal, this.appSignal]);
    if (this.held.add(follower).size >= this.sweepsAt) {
      for (const each of this.held) if (!isListenedTo(each.signal)) this.loosen(each);
      this.sweepsAt = this.held.size * 2 + BATCH;
    }
    return follower.signal;
  }

  abort(reason: unknown): void {
    for (const follower of this.held) follower.abort(reason);
    for (const ref of this.loose) ref.deref()?.abort(reason);
    this.held.clear();
  }

  private loosen(follower: Follower): void {
    this.held.delete(follower);
    const { signal } = follower;
    if (Object.hasOwn(signal, 'addEventListener')) return;
    const ref = new WeakRef(follower);
    this.loose.add(ref);
    this.collected.register(follower, ref);
    // This closure also keeps the follower for as long as anybody holds its signal.
    signal.addEventListener = (...args: Parameters<AbortSignal['addEventListener']>) => {
      this.held.add(follower);
      AbortSignal.prototype.addEventListener.apply(signal, args);
    };
  }
}

/** `AbortSignal.any()` adds no listener, and holds its sources only weakly. */
function isListenedTo(signal: AbortSignal): boolean {
  return (
    getEventListeners(signal, 'abort').length > 0 ||
    Object.getOwnPropertySymbols(signal).some((it) => it.description === 'kDependantSignals')
  );
}

let leavesNoTrace: boolean | undefined;

/**
 * In recent releases of Node, `AbortSignal.any()` keeps nothing on its sources. There it does this
 * class's job, which the class cannot, because it could not tell that a signal has been combined.
 */
function anyLeavesNoTrace(): boolean {
  if (leavesNoTrace !== undefined) return leavesNoTrace;
  const { signal } = new AbortController();
  AbortSignal.any([signal]);
  return (leavesNoTrace = !isListenedTo(signal));
}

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

  add(follower: Follower): void {
    if (this.held.add(follower).size < this.sweepsAt) return;
    for (const each of this.held) if (!isListenedTo(each.signal)) this.loosen(each);
    this.sweepsAt = this.held.size * 2 + BATCH;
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

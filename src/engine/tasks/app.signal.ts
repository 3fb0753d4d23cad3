import { getEventListeners, setMaxListeners } from 'node:events';
import { bySymbol } from '../patch.js';

type Followers = Set<WeakRef<AbortSignal>>;

/** An app's abort signal, and the signals of tasks that follow it. An unused one is not kept. */
export class AppSignal extends AbortController {
  private readonly followers: Followers = new Set();
  private readonly collected = new FinalizationRegistry<WeakRef<AbortSignal>>((it) => {
    if (this.followers.has(it)) this.dropCollected();
  });

  constructor() {
    super();
    setMaxListeners(0, this.signal);
  }

  combineWith(own: AbortSignal): AbortSignal {
    const signal = AbortSignal.any([own, this.signal]);
    const ref = new WeakRef(signal);
    this.followers.add(ref);
    this.collected.register(signal, ref);
    return signal;
  }

  /**
   * Aborts, and then removes the combined signals' listeners, which would keep the closed app
   * alive.
   */
  override abort(): void {
    super.abort();
    for (const signal of [...this.followers].flatMap((it) => it.deref() ?? [])) {
      for (const listener of getEventListeners(signal, 'abort'))
        signal.removeEventListener('abort', listener as () => void);
    }
  }

  /**
   * Forgets the signals that were collected. Node has a list of them too, which Node 20 never
   * trims.
   */
  private dropCollected(): void {
    for (const refs of [this.followers, bySymbol<Followers>(this.signal, 'kDependantSignals')]) {
      refs?.forEach((it) => it.deref() ?? refs.delete(it));
    }
  }
}

import { getEventListeners, setMaxListeners } from 'node:events';

/** An app's abort signal, and the signals of tasks that follow it. An unused one is not kept. */
export class AppSignal extends AbortController {
  private readonly followers = new Set<WeakRef<AbortSignal>>();
  private readonly collected = new FinalizationRegistry<WeakRef<AbortSignal>>((it) =>
    this.followers.delete(it),
  );

  constructor() {
    super();
    setMaxListeners(0, this.signal);
  }

  follow(own: AbortSignal): AbortSignal {
    const signal = AbortSignal.any([own, this.signal]);
    const ref = new WeakRef(signal);
    this.followers.add(ref);
    this.collected.register(signal, ref);
    return signal;
  }

  /** Node would keep a combined signal's listeners for ever, and with them the closed app. */
  override abort(): void {
    super.abort();
    for (const signal of [...this.followers].flatMap((it) => it.deref() ?? [])) {
      for (const listener of getEventListeners(signal, 'abort'))
        signal.removeEventListener('abort', listener as () => void);
    }
  }
}

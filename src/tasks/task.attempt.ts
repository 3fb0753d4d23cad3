import type { TaskContext } from './task.options.js';

/** One call of a task. Most callbacks never read their signal, so it is made on demand. */
export class TaskAttempt {
  readonly context: TaskContext;
  private controller?: AbortController;
  private abortion?: { reason: unknown };

  constructor(number: number, onSignalMade: (attempt: TaskAttempt) => void) {
    const signal = (): AbortSignal => {
      if (!this.controller) {
        this.controller = new AbortController();
        if (this.abortion) this.controller.abort(this.abortion.reason);
        else onSignalMade(this);
      }
      return this.controller.signal;
    };
    this.context = new LazyContext(number, signal);
  }

  abort(reason: unknown): void {
    this.abortion ??= { reason };
    this.controller?.abort(reason);
  }
}

class LazyContext implements TaskContext {
  /** An own property, so that `{ ...context }` keeps it. One shared getter keeps that cheap. */
  static readonly #signal: PropertyDescriptor = {
    enumerable: true,
    get(this: LazyContext) {
      return this.#makeSignal();
    },
  };

  declare readonly signal: AbortSignal;
  readonly #makeSignal: () => AbortSignal;

  constructor(
    readonly attempt: number,
    makeSignal: () => AbortSignal,
  ) {
    this.#makeSignal = makeSignal;
    Object.defineProperty(this, 'signal', LazyContext.#signal);
  }
}

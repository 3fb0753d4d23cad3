import type { TaskContext } from './task.options.js';
import type { TaskStage } from './task.record.js';

export interface SignalWatcher {
  /** Called once, when a callback first reads its signal. */
  signalFor(attempt: TaskAttempt): AbortSignal;
}

/** One call of a task. Most callbacks never read their signal, so it is made on demand. */
export class TaskAttempt {
  readonly context: TaskContext;
  private controller?: AbortController;
  private shared?: AbortSignal;
  private aborted?: { reason: unknown };

  constructor(
    number: number,
    readonly stage: TaskStage,
    private readonly watcher: SignalWatcher,
  ) {
    this.context = new LazyContext(number, this);
  }

  get signal(): AbortSignal {
    if (!this.controller) {
      this.controller = new AbortController();
      if (this.aborted) this.controller.abort(this.aborted.reason);
    }
    return this.controller.signal;
  }

  /** Hands the signal to a callback, which may keep it after it has returned. */
  share(): AbortSignal {
    return (this.shared ??= this.watcher.signalFor(this));
  }

  abort(reason: unknown): void {
    this.aborted ??= { reason };
    this.controller?.abort(reason);
  }
}

class LazyContext implements TaskContext {
  /** An own property, so that `{ ...context }` keeps it. One shared getter keeps that cheap. */
  static readonly #signal: PropertyDescriptor = {
    enumerable: true,
    get(this: LazyContext) {
      return this.#source.share();
    },
  };

  declare readonly signal: AbortSignal;
  readonly #source: TaskAttempt;

  constructor(
    readonly attempt: number,
    source: TaskAttempt,
  ) {
    this.#source = source;
    Object.defineProperty(this, 'signal', LazyContext.#signal);
  }
}

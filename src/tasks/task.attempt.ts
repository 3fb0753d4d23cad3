import type { TaskContext } from './task.options.js';
import type { TaskStage } from './task.record.js';

export interface SignalWatcher {
  onSignalRead(attempt: TaskAttempt): void;
}

/** One call of a task. Most callbacks never read their signal, so it is made on demand. */
export class TaskAttempt {
  readonly context: TaskContext;
  private controller?: AbortController;
  private isShared = false;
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
    if (!this.isShared) this.watcher.onSignalRead(this);
    this.isShared = true;
    return this.signal;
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

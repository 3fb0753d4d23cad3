import type { TaskContext } from './task.options.js';
import type { TaskStage } from './task.record.js';

export interface SignalWatcher {
  onSignalRead(attempt: TaskAttempt): void;
}

/** One call of a task. Most callbacks never read their signal, so it is made on demand. */
export class TaskAttempt {
  readonly context: TaskContext;
  private controller?: AbortController;
  private isLent = false;
  private abortion?: { reason: unknown };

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
      if (this.abortion) this.controller.abort(this.abortion.reason);
    }
    return this.controller.signal;
  }

  /** The signal, for a callback that may keep it beyond its own end. */
  lend(): AbortSignal {
    if (!this.isLent) this.watcher.onSignalRead(this);
    this.isLent = true;
    return this.signal;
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
      return this.#source.lend();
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

import type { TaskContext } from './task.options.js';

/** One call of a task. Most callbacks never read their signal, so it is made on demand. */
export class TaskAttempt {
  readonly context: TaskContext;
  private readonly controller = new AbortController();

  /** `follow` gives the callback's signal, which also aborts with the app's after the task has ended. */
  constructor(attempt: number, follow: (own: AbortSignal) => AbortSignal) {
    const { controller } = this;
    let signal: AbortSignal | undefined;
    this.context = {
      attempt,
      get signal() {
        return (signal ??= follow(controller.signal));
      },
    };
  }

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  abort(reason: unknown): void {
    this.controller.abort(reason);
  }
}

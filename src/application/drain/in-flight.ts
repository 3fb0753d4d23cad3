import { isThenable } from '../../engine/tasks/task.result.js';
import { checkNow } from './waiting.js';
import type { Work } from './work.source.js';

/** The work that a source has taken and not yet finished. */
export class InFlight<T = Work> {
  /** One item may be in flight several times, so each time has an entry of its own. */
  private readonly entries = new Set<{ item: T }>();

  /** Lists the items, the oldest first. */
  get items(): T[] {
    return [...this.entries].map(({ item }) => item);
  }

  /** Returns the function that ends it, which may be called more than once. */
  begin(item: T): () => void {
    const entry = { item };
    this.entries.add(entry);
    return () => {
      if (this.entries.delete(entry)) checkNow();
    };
  }

  /** Holds `item` until `result` settles. Use the returned value instead: a rejection is on it. */
  holdUntilSettled<R>(item: T, result: R): R | Promise<unknown> {
    return isThenable(result) ? Promise.resolve(result).finally(this.begin(item)) : result;
  }

  /** Forgets all the work that is in flight. */
  clear(): void {
    this.entries.clear();
    checkNow();
  }
}

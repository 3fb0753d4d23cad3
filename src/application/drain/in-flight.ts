import { isThenable } from '../../engine/tasks/task.result.js';
import { checkNow } from './waiting.js';
import type { Work } from './work.source.js';

interface Entry<T> {
  readonly item: T;
  older: Entry<T> | undefined;
  newer: Entry<T> | undefined;
  isOver: boolean;
}

/**
 * The work that a source has taken and not yet finished. A linked list, because every message
 * passes through it, and a `Set` costs more.
 */
export class InFlight<T = Work> {
  private newest: Entry<T> | undefined;

  /** Oldest first. */
  get items(): T[] {
    const items: T[] = [];
    for (let at = this.newest; at; at = at.older) items.push(at.item);
    return items.reverse();
  }

  /** Returns the function that ends it, which may be called more than once. */
  begin(item: T): () => void {
    const entry: Entry<T> = { item, older: this.newest, newer: undefined, isOver: false };
    if (this.newest) this.newest.newer = entry;
    this.newest = entry;
    return () => this.remove(entry);
  }

  /** Holds `item` until `result` settles. Use the returned value instead: a rejection is on it. */
  follow<R>(item: T, result: R): R | Promise<unknown> {
    return isThenable(result) ? thenEnd(result, this.begin(item)) : result;
  }

  /** Forgets all of it. */
  clear(): void {
    while (this.newest) this.remove(this.newest);
  }

  private remove(entry: Entry<T>): void {
    if (entry.isOver) return;
    const { older, newer } = entry;
    if (older) older.newer = newer;
    if (newer) newer.older = older;
    else this.newest = older;
    entry.isOver = true;
    entry.older = entry.newer = undefined;
    checkNow();
  }
}

/** Like `finally()`, which makes three promises where this makes one. `map` changes the value. */
export function thenEnd(
  result: unknown,
  end: () => void,
  map?: (value: unknown) => unknown,
): Promise<unknown> {
  return Promise.resolve(result).then(
    (value) => {
      end();
      return map ? map(value) : value;
    },
    (error: unknown) => {
      end();
      throw error;
    },
  );
}

import { clearTimeout, setTimeout } from 'node:timers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { defer, finalize, isObservable } from 'rxjs';
import { deferred, isThenable, type Deferred } from '../tasks/task.result.js';

interface Entry<T> {
  readonly subject: T;
  older: Entry<T> | undefined;
  newer: Entry<T> | undefined;
  isOver: boolean;
}

/**
 * The work that a source has taken and not yet finished. A linked list, because every request
 * passes through it, and with a `Set` `bench/throughput.mjs` loses 2% on Fastify.
 */
export class InFlight<T = string> {
  size = 0;
  private newest: Entry<T> | undefined;
  private emptied: Deferred | undefined;

  get subjects(): T[] {
    const subjects: T[] = [];
    for (let at = this.newest; at; at = at.older) subjects.push(at.subject);
    return subjects.reverse();
  }

  /** Gives the function that ends it, which may be called more than once. */
  begin(subject: T): () => void {
    const entry: Entry<T> = { subject, older: this.newest, newer: undefined, isOver: false };
    if (this.newest) this.newest.newer = entry;
    this.newest = entry;
    this.size++;
    return () => this.remove(entry);
  }

  /** Follows what a callback has returned. Use the result in its place: it alone rejects. */
  follow<R>(subject: T, result: R): R | Promise<unknown> {
    return isThenable(result) ? thenEnd(result, this.begin(subject)) : result;
  }

  /** Follows one of Nest's handlers, which may resolve to an Observable that does the work. */
  followHandler(subject: T, call: () => unknown): Promise<unknown> {
    const end = this.begin(subject);
    const followed = (result: unknown): unknown =>
      isObservable(result) ? defer(() => result.pipe(finalize(this.begin(subject)))) : result;
    try {
      return thenEnd(call(), end, followed);
    } catch (error) {
      end();
      return Promise.reject(error);
    }
  }

  /** Resolves when nothing is left, even after the steps by which one piece of work begins another. */
  async idle(): Promise<void> {
    do {
      if (this.size > 0) await (this.emptied ??= deferred()).promise;
      await nextTurn();
    } while (this.size > 0);
  }

  /** Gives up on all of it. */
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
    if (--this.size > 0) return;
    this.emptied?.resolve();
    this.emptied = undefined;
  }
}

/** `finally()` makes three promises for this one, which `bench/message-rate.mjs` shows. */
function thenEnd(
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

/** Waits for `work`, but no longer than `ms` of real time. Gives `false` if it ran out. */
export async function within(ms: number, work: Promise<unknown>): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  const expiry = new Promise<boolean>((resolve) => (timer = setTimeout(resolve, ms, false)));
  try {
    return await Promise.race([work.then(() => true), expiry]);
  } finally {
    clearTimeout(timer);
  }
}

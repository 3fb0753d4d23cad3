import { checkNow } from './waiting.js';
import type { Work } from './work.source.js';

/** A client chooses the paths that name its requests, so only this many are told apart. */
const MAX_NAMES = 100;

/** Running work, as one count for each kind and name. Work that never ends takes no more memory. */
export class WorkCounts {
  private readonly counts = new Map<string, { work: Work; count: number }>();

  get items(): Work[] {
    return [...this.counts.values()].map(({ work, count }) => ({ ...work, count }));
  }

  /** Returns the function that ends it, which must be called at most once. */
  begin(given: Work): () => void {
    const isNamed = given.name === undefined || this.counts.size < MAX_NAMES;
    const work = isNamed || this.counts.has(keyOf(given)) ? given : { ...given, name: 'others' };
    const key = keyOf(work);
    const entry = this.counts.get(key) ?? { work, count: 0 };
    this.counts.set(key, entry);
    entry.work = work;
    entry.count++;
    return () => {
      if (--entry.count === 0 && this.counts.get(key) === entry) this.counts.delete(key);
      checkNow();
    };
  }

  /**
   * Counts `work` until `result` settles. Use the returned promise instead: a rejection is on it.
   */
  countUntilSettled(work: Work, result: unknown): Promise<unknown> {
    return Promise.resolve(result).finally(this.begin(work));
  }

  clear(): void {
    this.counts.clear();
  }
}

function keyOf({ kind, name }: Work): string {
  return `${kind} ${name}`;
}

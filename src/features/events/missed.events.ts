import type { Component } from '../discovery/component.js';
import type { Listener, ListenerTable } from './listener.table.js';

/** A load that hangs must not keep every event of the app. */
const MAX_KEPT = 100_000;

/** Keeps the events that are published during lazy loads, for the listeners that those loads bring. */
export class MissedEvents {
  private loads = 0;
  private kept: Array<{ event: object; heardBy: Set<Listener> }> = [];

  /** Keeps events until `load` has settled. */
  async during<T>(load: () => Promise<T>): Promise<T> {
    this.loads++;
    try {
      return await load();
    } finally {
      if (--this.loads === 0) this.kept = [];
    }
  }

  /** `heardBy` are the listeners that the publisher itself gives it to. */
  note(event: object, heardBy: readonly Listener[]): void {
    if (this.loads > 0 && this.kept.length < MAX_KEPT)
      this.kept.push({ event, heardBy: new Set(heardBy) });
  }

  /** Returns each kept event with a listener of `components` that has not heard it, and only once. */
  take(components: readonly Component[], table: ListenerTable): Array<[object, Listener]> {
    const among = new Set<unknown>(this.kept.length > 0 ? components : []);
    return this.kept.flatMap(({ event, heardBy }) =>
      table
        .for(event)
        .filter((it) => among.has(it.component) && !heardBy.has(it) && heardBy.add(it))
        .map((listener): [object, Listener] => [event, listener]),
    );
  }
}

import type { Component } from '../discovery/component.js';
import { compareOrder, orderOf } from '../discovery/order.decorator.js';
import { LISTENER, type EventClass } from './event-listener.decorator.js';

export interface Listener {
  readonly name: string;
  /** Unset, it hears every event. */
  readonly classes?: readonly EventClass[];
  /** Unset for a subscription or a launcher's listener, which come first and are not reported. */
  readonly component?: Component;
  readonly background?: boolean;
  readonly order?: () => number | undefined;
  /** Whether it should hear this event, now. */
  readonly accepts?: (event: object) => boolean;
  readonly call: (event: object) => unknown;
}

/** Finds the listeners of an event, in their order. */
export class ListenerTable {
  private readonly listeners = new Set<Listener>();
  private readonly watchers: Array<(listener: Listener) => void> = [];

  /** Returns a function that removes it again. */
  add(listener: Listener): () => void {
    this.listeners.add(listener);
    for (const watcher of this.watchers) watcher(listener);
    return () => void this.listeners.delete(listener);
  }

  /** Calls back for each listener of `type`, those that come later too. */
  whenListening(type: EventClass, callback: () => void): void {
    const watcher = (listener: Listener): void => {
      if (hears(listener, type.prototype as object)) callback();
    };
    this.listeners.forEach(watcher);
    this.watchers.push(watcher);
  }

  addComponents(
    components: readonly Component[],
    canHear: (component: Component, event: object) => boolean,
  ): void {
    for (const component of components) {
      for (const { key, options } of component.declared(LISTENER)) {
        this.add({
          name: component.nameOf(key),
          classes: options.classes,
          component,
          background: options.background,
          order: () => options.order ?? orderOf(component, key),
          accepts: (event) =>
            canHear(component, event) && Boolean(options.condition?.(event) ?? true),
          call: (event) => component.call(key!, event),
        });
      }
    }
  }

  removeComponents(components: ReadonlySet<Component>): void {
    for (const listener of this.listeners) {
      if (listener.component && components.has(listener.component)) this.listeners.delete(listener);
    }
  }

  /** Those whose classes match instances of `prototype`, unsorted. */
  matching(prototype: object): readonly Listener[] {
    return [...this.listeners].filter((listener) => hears(listener, prototype));
  }

  for(event: object): readonly Listener[] {
    const prototype = (Object.getPrototypeOf(event) as object | null) ?? Object.prototype;
    return this.matching(prototype).toSorted(compare);
  }

  /** Reads every order, so that a bad one fails startup rather than some later event. */
  checkOrders(): void {
    for (const listener of this.listeners) listener.order?.();
  }
}

function hears({ classes }: Listener, prototype: object): boolean {
  const matches = (type: EventClass): boolean =>
    type.prototype === prototype || Object.prototype.isPrototypeOf.call(type.prototype, prototype);
  return classes?.some(matches) ?? true;
}

function compare(a: Listener, b: Listener): number {
  if (!a.component || !b.component) return Number(!!a.component) - Number(!!b.component);
  return compareOrder(safeOrder(a), safeOrder(b)) || a.component.position - b.component.position;
}

/** A bad order has failed startup already. It must not keep `ApplicationFailedEvent` from being delivered. */
function safeOrder(listener: Listener): number | undefined {
  try {
    return listener.order?.();
  } catch {
    return undefined;
  }
}

/** One that hears every event is named with this one, which it may not have expected. */
export function nameOf({ name, classes }: Listener, event: object): string {
  return classes ? name : `${name}, given ${event.constructor?.name}`;
}

import type { Component } from '../discovery/component.js';
import { prototypeOf } from '../discovery/object.methods.js';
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
  /** Whether its provider can hear this event now. It cannot until it is initialised. */
  readonly canHear?: (event: object) => boolean;
  /** Whether it should hear this event, now. That includes `canHear`. */
  readonly accepts?: (event: object) => boolean;
  readonly call: (event: object) => unknown;
}

/** Finds the listeners of an event, in their order. */
export class ListenerTable {
  /** Each listener, with its place among them all in the order of their adding. */
  private readonly listeners = new Map<Listener, number>();
  /** The listeners of each class, by its prototype. Those of every event are under `undefined`. */
  private readonly byClass = new Map<object | undefined, Set<Listener>>();
  private readonly watchers: Array<(listener: Listener) => void> = [];
  private added = 0;

  /** Returns a function that removes it again. */
  add(listener: Listener): () => void {
    this.listeners.set(listener, this.added++);
    for (const key of keysOf(listener))
      this.byClass.set(key, (this.byClass.get(key) ?? new Set()).add(listener));
    for (const watcher of this.watchers) watcher(listener);
    return () => this.remove(listener);
  }

  /** Calls back for each listener of `type`, those that come later too. */
  whenListening(type: EventClass, callback: () => void): void {
    const watcher = (listener: Listener): void => {
      if (hears(listener, type.prototype as object)) callback();
    };
    for (const listener of this.listeners.keys()) watcher(listener);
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
          canHear: (event) => canHear(component, event),
          accepts: (event) =>
            canHear(component, event) && Boolean(options.condition?.(event) ?? true),
          call: (event) => component.call(key!, event),
        });
      }
    }
  }

  removeComponents(components: ReadonlySet<Component>): void {
    for (const listener of this.listeners.keys()) {
      if (listener.component && components.has(listener.component)) this.remove(listener);
    }
  }

  /** Finds those whose classes match instances of `prototype`, in the order of their adding. */
  matching(prototype: object): readonly Listener[] {
    const found = new Set(this.byClass.get(undefined));
    for (let at: object | null = prototype; at; at = prototypeOf(at))
      this.byClass.get(at)?.forEach((listener) => found.add(listener));
    return [...found].sort((a, b) => this.listeners.get(a)! - this.listeners.get(b)!);
  }

  for(event: object): readonly Listener[] {
    const prototype = (Object.getPrototypeOf(event) as object | null) ?? Object.prototype;
    return this.matching(prototype).toSorted(compare);
  }

  /** Reads every order, so that a bad one fails startup rather than some later event. */
  checkOrders(): void {
    for (const listener of this.listeners.keys()) listener.order?.();
  }

  private remove(listener: Listener): void {
    this.listeners.delete(listener);
    for (const key of keysOf(listener)) {
      const ofClass = this.byClass.get(key);
      if (ofClass?.delete(listener) && ofClass.size === 0) this.byClass.delete(key);
    }
  }
}

function keysOf({ classes }: Listener): Array<object | undefined> {
  return classes?.map((type) => type.prototype as object) ?? [undefined];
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

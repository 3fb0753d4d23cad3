import { number } from '../../engine/errors/value.parsers.js';
import type { Component } from './component.js';
import {
  decorator,
  type ClassOrMethodDecorator,
  type Kind,
  type MethodKey,
} from './declaration.js';

/**
 * For an order that is only known at run time. See {@link Order}.
 *
 * @example
 * class Seeder implements Ordered {
 *   getOrder() { return this.config.seedOrder; }
 * }
 */
export interface Ordered {
  /** Lower runs first. */
  getOrder(): number;
}

const ORDER: Kind<number> = {};

/**
 * Orders runners and listeners: lower first, unordered last. The `order` option wins, then
 * `@Order` on the method, then `getOrder()`, then `@Order` on the class.
 *
 * @example
 * ```ts
 * @ApplicationRunner()
 * @Order(1)
 * class Migrator { run() {} }
 * ```
 */
export function Order(order: number): ClassOrMethodDecorator {
  return decorator({
    kind: ORDER,
    label: '@Order',
    onClass: [],
    parse: () => number(order, 'order'),
  });
}

export function orderOf(component: Component, key?: MethodKey): number | undefined {
  const declared = (on?: MethodKey): number | undefined =>
    component.declared(ORDER).findLast((it) => it.key === on)?.options;
  return (
    (key === undefined ? undefined : declared(key)) ??
    askNumber(component, 'getOrder', 'order') ??
    declared()
  );
}

export function askNumber(component: Component, method: string, name: string): number | undefined {
  return component.checking(method, () => {
    const answer = component.ask(method);
    return answer === undefined ? undefined : number(answer, name);
  });
}

/** Lower first, `undefined` last. */
export function compareOrder(a: number | undefined, b: number | undefined): number {
  if (a === b) return 0;
  return a === undefined ? 1 : b === undefined ? -1 : a - b;
}

/** Sorts components by their order, then by Nest's. */
export function inOrder(components: readonly Component[]): Component[] {
  return components
    .map((component) => ({ component, order: orderOf(component) }))
    .sort((a, b) => compareOrder(a.order, b.order) || a.component.position - b.component.position)
    .map(({ component }) => component);
}

import { types } from 'node:util';
import type { MethodKey } from './declaration.js';

export type Methods = Record<MethodKey, (...args: unknown[]) => unknown>;

export function isReference(value: unknown): value is object {
  return typeof value === 'function' || (typeof value === 'object' && value !== null);
}

/**
 * `value[key]`. Here each object has a class of its own and is seen once, so the engine's inline
 * caches only ever miss, at several times the cost of `Reflect`, which has none.
 */
export function read(value: object, key: MethodKey): unknown {
  return Reflect.get(value, key);
}

export function prototypeOf(value: object): object | null {
  try {
    return Object.getPrototypeOf(value) as object | null;
  } catch {
    return null; // A proxy that refuses is none of our business.
  }
}

/**
 * Whether `value` really has a method of this name. It reads no property, since a getter might
 * throw, and a proxy might make up a method for any name.
 */
export function hasMethod(value: object, key: MethodKey): boolean {
  if (!mayHave(value, key)) return false;
  for (let current: object | null = value; current; current = prototypeOf(current)) {
    const descriptor = descriptorOf(current, key);
    if (descriptor) return typeof descriptor.value === 'function';
  }
  return false;
}

function descriptorOf(value: object, key: MethodKey): PropertyDescriptor | undefined {
  try {
    return Object.getOwnPropertyDescriptor(value, key);
  } catch {
    return undefined; // A proxy that refuses.
  }
}

/** One look-up that settles the common case. */
function mayHave(value: object, key: MethodKey): boolean {
  try {
    return types.isProxy(value) || Reflect.has(value, key);
  } catch {
    return false; // It inherits from a proxy that refuses.
  }
}

/** Whether a method that the user has named can be called. Proxies and getters are asked. */
export function canCall(value: unknown, key: MethodKey): boolean {
  try {
    return typeof read(value as object, key) === 'function';
  } catch {
    return false;
  }
}

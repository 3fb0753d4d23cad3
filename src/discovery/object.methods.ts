import { types } from 'node:util';
import type { MethodKey } from './declaration.js';

export type Methods = Record<MethodKey, (...args: unknown[]) => unknown>;

export function isReference(value: unknown): value is object {
  return typeof value === 'function' || (typeof value === 'object' && value !== null);
}

export function prototypeOf(value: object): object | null {
  try {
    return Object.getPrototypeOf(value) as object | null;
  } catch {
    return null; // A proxy that refuses is none of our business.
  }
}

/**
 * Whether `value` really has a method of this name. It runs no getter and asks no proxy, which
 * might throw, or make up a method for any name.
 */
export function hasMethod(value: object | null, key: MethodKey): boolean {
  for (let current = value; current; current = prototypeOf(current)) {
    if (types.isProxy(current) || !Object.hasOwn(current, key)) continue;
    return typeof Object.getOwnPropertyDescriptor(current, key)?.value === 'function';
  }
  return false;
}

/** Whether a method that the user has named can be called. Proxies and getters are asked. */
export function canCall(value: unknown, key: MethodKey): boolean {
  try {
    return typeof (value as Methods | null | undefined)?.[key] === 'function';
  } catch {
    return false;
  }
}

import { types } from 'node:util';
import { tryOrUndefined } from '../../engine/try.or.undefined.js';
import type { MethodKey } from './declaration.js';

export type Methods = Record<MethodKey, (...args: unknown[]) => unknown>;

export function isReference(value: unknown): value is object {
  return typeof value === 'function' || (typeof value === 'object' && value !== null);
}

/** A proxy may throw here. `tryOrUndefined()` would slow startup, which calls this for every provider. */
export function prototypeOf(value: object): object | null {
  try {
    return Object.getPrototypeOf(value) as object | null;
  } catch {
    return null;
  }
}

/** A proxy is asked only if it admits to one, since some complain of any key that they lack. */
function constructorOf(proxy: object): unknown {
  return tryOrUndefined(() => 'constructor' in proxy && proxy.constructor);
}

/**
 * The prototype of the class that an object hides, as Prisma's client does behind a proxy. `type`
 * is the class that Nest has instantiated. Without one, a proxy is asked for its `constructor`.
 */
export function hiddenPrototypeOf(value: object, type: unknown): object | undefined {
  const chain: object[] = [];
  for (let at: object | null = value; at; at = prototypeOf(at)) chain.push(at);
  const showsClass = chain.some((it) => prototypeOf(it) && descriptorOf(it, 'constructor'));
  const named = type ?? (!showsClass && chain.some(types.isProxy) && constructorOf(value));
  if (typeof named !== 'function') return undefined;
  const { value: prototype, writable } = descriptorOf(named, 'prototype') ?? {};
  // A mock makes up a function for any name, but never a class, whose prototype is fixed.
  const isClass = named === type || writable === false;
  return isClass && !chain.includes(prototype) ? (prototype as object) : undefined;
}

/**
 * Whether `value` really has a method of this name. It reads no property, since a getter might
 * throw, and a proxy might make up a method for any name.
 */
export function hasMethod(value: object, key: MethodKey): boolean {
  for (let current: object | null = value; current; current = prototypeOf(current)) {
    const descriptor = descriptorOf(current, key);
    if (descriptor) return typeof descriptor.value === 'function';
  }
  return false;
}

/** How a library's object is recognised, so that it is never loaded here and may be minified. */
export function hasMethods(value: object, ...keys: string[]): boolean {
  return keys.every((key) => hasMethod(value, key));
}

/** Whether `value` has these members, of any type. */
export function hasMembers(value: unknown, ...keys: string[]): boolean {
  return keys.every((key) => key in Object(value));
}

/** Guarded as `prototypeOf()` is. */
function descriptorOf(value: object, key: MethodKey): PropertyDescriptor | undefined {
  try {
    return Object.getOwnPropertyDescriptor(value, key);
  } catch {
    return undefined;
  }
}

/** Whether a method that the user has named can be called. Proxies and getters are asked. */
export function canCall(value: unknown, key: MethodKey): boolean {
  // Not `tryOrUndefined()`, because a web listener is asked this at each request.
  try {
    return typeof (value as Methods)[key] === 'function';
  } catch {
    return false;
  }
}

import type { MethodKey } from './declaration.js';

export type Methods = Record<MethodKey, (...args: unknown[]) => unknown>;

export function isReference(value: unknown): value is object {
  return typeof value === 'function' || (typeof value === 'object' && value !== null);
}

export function prototypeOf(value: object): object | null {
  try {
    return Object.getPrototypeOf(value) as object | null;
  } catch {
    return null; // A proxy may throw here.
  }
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

function descriptorOf(value: object, key: MethodKey): PropertyDescriptor | undefined {
  try {
    return Object.getOwnPropertyDescriptor(value, key);
  } catch {
    return undefined; // A proxy may throw here.
  }
}

/** Whether a method that the user has named can be called. Proxies and getters are asked. */
export function canCall(value: unknown, key: MethodKey): boolean {
  try {
    return typeof (value as Methods)[key] === 'function';
  } catch {
    return false;
  }
}

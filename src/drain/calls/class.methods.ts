import { EventEmitter } from 'node:events';
import { Duplex, Readable, Stream, Transform, Writable } from 'node:stream';
import { types } from 'node:util';
import { isSpy, patch } from '../../patching/patch.js';

export type Method = (this: unknown, ...args: unknown[]) => unknown;

/** One method of a class. */
export interface MethodInfo {
  readonly key: string;
  readonly original: Method;
  readonly isAsync: boolean;
}

/** Makes the calls of the methods of the instances that it has claimed. */
export interface Caller {
  call(method: MethodInfo, instance: object, args: unknown[]): unknown;
}

/** A class may serve several apps, so a call is routed by its `this`. */
const callers = new WeakMap<object, Caller>();
const wrappers = new WeakSet<Method>();
const NODE_CLASSES = new Set<unknown>([
  EventEmitter,
  Stream,
  Readable,
  Writable,
  Duplex,
  Transform,
]);

export function claim(instance: object, caller: Caller): void {
  callers.set(instance, caller);
}

/** Wraps the methods of a class and of its base classes. It skips those in `seen`, and adds to it. */
export function wrapMethods(prototype: object | null, seen: Set<object>): void {
  for (let at = prototype; at && !seen.has(at); at = Object.getPrototypeOf(at) as object | null) {
    seen.add(at);
    if (isBuiltIn(at)) return;
    for (const eachMethod of Object.getOwnPropertyNames(at)) {
      const { value, configurable } = Object.getOwnPropertyDescriptor(at, eachMethod)!;
      if (!configurable || eachMethod === 'constructor' || !isWrappable(value)) continue;
      patch(at as Record<string, Method>, eachMethod, (original) => wrap(eachMethod, original));
    }
  }
}

function wrap(key: string, original: Method): Method {
  const isAsync = types.isAsyncFunction(original) && !types.isGeneratorFunction(original);
  const method: MethodInfo = { key, original, isAsync };
  const wrapper: Method = function (...args) {
    if (new.target) return Reflect.construct(original, args) as unknown;
    const caller = callers.get(this as object);
    return caller ? caller.call(method, this as object, args) : original.apply(this, args);
  };
  // The wrapper inherits the original's properties, if it has any beside its name and length.
  // Metadata is kept by identity, so it is copied.
  const hasProperties = Reflect.ownKeys(original).length > 2;
  if (hasProperties || isAsync)
    Object.setPrototypeOf(
      wrapper,
      hasProperties ? original : (Object.getPrototypeOf(original) as object),
    );
  Object.defineProperties(wrapper, {
    name: { value: original.name },
    length: { value: original.length },
  });
  for (const name of Reflect.getOwnMetadataKeys(original) as unknown[])
    Reflect.defineMetadata(name, Reflect.getOwnMetadata(name, original), wrapper);
  wrappers.add(wrapper);
  return wrapper;
}

function isWrappable(value: unknown): boolean {
  if (typeof value !== 'function' || wrappers.has(value as Method) || isSpy(value)) return false;
  const isClass = Object.getOwnPropertyDescriptor(value, 'prototype')?.writable === false;
  return !isClass;
}

/** The classes of JavaScript and Node serve the whole process, and are left alone. */
function isBuiltIn(prototype: object): boolean {
  const type: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  if (typeof type !== 'function' || types.isProxy(type)) return false;
  return (
    NODE_CLASSES.has(type) || Function.prototype.toString.call(type).endsWith('[native code] }')
  );
}

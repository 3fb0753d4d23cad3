import { EventEmitter } from 'node:events';
import { Duplex, Readable, Stream, Transform, Writable } from 'node:stream';
import { types } from 'node:util';
import { isSpy, patch } from '../../engine/patch.js';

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
  /** For a call that has been made. Returns what its caller gets in place of `result`. */
  follow(method: MethodInfo, instance: object, args: unknown[], result: unknown): unknown;
}

/** A class may serve several apps, so a call is routed by its `this`. */
const callers = new WeakMap<object, Caller>();
/** Each wrapper, with what it has replaced. */
const wrappers = new WeakMap<Method, { prototype: object; key: string; original: Method }>();
/** The methods that have turned out to be handlers, though their metadata does not say so. */
const handlers = new WeakSet<Method>();
const NODE_CLASSES = new Set<unknown>([
  EventEmitter,
  Stream,
  Readable,
  Writable,
  Duplex,
  Transform,
]);

/**
 * The metadata by which Nest finds routes, message handlers and resolvers. A guard may know those by
 * their identity, so they are never wrapped. The drain's sources follow them.
 */
const HANDLER_METADATA = new Set<unknown>([
  'path',
  'microservices:handler_type',
  'websockets:message_mapping',
  'graphql:resolver_type',
  'graphql:resolve_property',
  'graphql:resolve_reference',
]);

export function claim(instance: object, caller: Caller): void {
  callers.set(instance, caller);
}

/** Follows a call of a method that has no wrapper. */
export function followHandler(method: MethodInfo, instance: object, result: unknown): unknown {
  return callers.get(instance)?.follow(method, instance, [], result) ?? result;
}

/** Wraps the methods of a class and of its base classes. It skips those in `seen`, and adds to it. */
export function wrapMethods(prototype: object | null, seen: Set<object>): void {
  for (let at = prototype; at && !seen.has(at); at = Object.getPrototypeOf(at) as object | null) {
    seen.add(at);
    if (isBuiltIn(at)) return;
    for (const eachMethod of Object.getOwnPropertyNames(at)) {
      const { value, configurable } = Object.getOwnPropertyDescriptor(at, eachMethod)!;
      if (!configurable || eachMethod === 'constructor' || !isWrappable(value)) continue;
      patch(at as Record<string, Method>, eachMethod, (it) => wrap(at, eachMethod, it));
    }
  }
}

/** Returns the function that a handler's class declared, and puts it back on that class for good. */
export function unwrapHandler(handler: Method): Method {
  const wrapped = wrappers.get(handler);
  if (!wrapped) return handler;
  const { prototype, key: eachMethod, original } = wrapped;
  // A library may have given the wrapper a guard since it was made.
  copyMetadata(handler, original);
  Object.assign(original, handler);
  handlers.add(original);
  const { value, configurable } = Object.getOwnPropertyDescriptor(prototype, eachMethod) ?? {};
  if (configurable && value === handler)
    patch(prototype as Record<string, Method>, eachMethod, () => original);
  return original;
}

function wrap(prototype: object, key: string, original: Method): Method {
  const isAsync = types.isAsyncFunction(original) && !types.isGeneratorFunction(original);
  const method: MethodInfo = { key, original, isAsync };
  const wrapper: Method = function (...args) {
    if (new.target) return Reflect.construct(original, args) as unknown;
    const caller = callers.get(this as object);
    return caller ? caller.call(method, this as object, args) : original.apply(this, args);
  };
  // So it inherits the original's properties, and the metadata that the original inherits.
  Object.setPrototypeOf(wrapper, original);
  Object.defineProperties(wrapper, {
    name: { value: original.name },
    length: { value: original.length },
    toString: { value: () => original.toString(), configurable: true, writable: true },
  });
  copyMetadata(original, wrapper);
  wrappers.set(wrapper, { prototype, key, original });
  return wrapper;
}

function copyMetadata(from: Method, to: Method): void {
  for (const key of Reflect.getOwnMetadataKeys(from) as unknown[])
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, from), to);
}

function isWrappable(value: unknown): boolean {
  if (typeof value !== 'function' || wrappers.has(value as Method) || isSpy(value)) return false;
  const isClass = Object.getOwnPropertyDescriptor(value, 'prototype')?.writable === false;
  return !isClass && !isHandler(value as Method);
}

function isHandler(method: Method): boolean {
  return (
    handlers.has(method) || Reflect.getMetadataKeys(method).some((it) => HANDLER_METADATA.has(it))
  );
}

/** The classes of JavaScript and Node serve the whole process, and are left alone. */
function isBuiltIn(prototype: object): boolean {
  const type: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  if (typeof type !== 'function' || types.isProxy(type)) return false;
  return (
    NODE_CLASSES.has(type) || Function.prototype.toString.call(type).endsWith('[native code] }')
  );
}

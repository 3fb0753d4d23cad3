import { isSpy, patch } from '../engine/patch.js';
import { logger } from './startup.logger.js';

/** An object of another library's, whose members are reached by name. */
export type Internals = Record<PropertyKey, unknown>;

type Method = (...args: never[]) => unknown;

type Replace<T, K extends keyof T> = (original: NonNullable<T[K]>) => NonNullable<T[K]>;

const reported = new Set<string>();

/**
 * Replaces a method on one object, not on its class. `replace` is given the original, bound. If the
 * object has no such method, that is logged once.
 */
export function wrapMethod<T extends object, K extends keyof T>(
  target: T | undefined,
  key: K,
  replace: Replace<T, K>,
): void {
  if (!target || wrapOptionalMethod(target, key, replace)) return;
  const name = `${target.constructor?.name}.${String(key)}`;
  if (reported.has(name)) return;
  reported.add(name);
  logger.warn(
    `This version of a library has no ${name}(), so shutdown may not wait for its work. Upgrade nestjs-startup.`,
  );
}

/** For a method that only some objects have. If it was there, returns a function that restores it. */
export function wrapOptionalMethod<T extends object, K extends keyof T>(
  target: T | undefined,
  key: K,
  replace: Replace<T, K>,
): (() => void) | undefined {
  if (!target) return undefined;
  if (isSpy(target[key])) return () => {}; // A test's spy stays in place.
  const prototype = Object.getPrototypeOf(target) as T;
  // Looked up at each call, so that a spy which is put on the class later is called too.
  const inherited: Method = (...args) => (prototype[key] as Method).apply(target, args);
  const isOwn = Object.hasOwn(target, key);
  return patch(target, key, (it) =>
    replace((isOwn ? (it as Method).bind(target) : inherited) as typeof it),
  );
}

/** Reads a property whose key is a symbol that its library does not export. */
export function bySymbol<T>(target: object, description: string): T | undefined {
  for (let at: object | null = target; at; at = Object.getPrototypeOf(at) as object | null) {
    const key = Object.getOwnPropertySymbols(at).find((it) => it.description === description);
    if (key) return (target as Internals)[key] as T;
  }
  return undefined;
}

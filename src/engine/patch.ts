type Undo = () => void;
type Method = (...args: never[]) => unknown;

/** An object of another library's, whose members are reached by name. */
export type Internals = Record<PropertyKey, unknown>;

/**
 * The one place where another library's object or class is changed. `docs/architecture.md` lists
 * every use. If the member is not there, it changes nothing and returns `undefined`.
 */
export function patch<T extends object, K extends keyof T>(
  target: T,
  key: K,
  replace: (original: NonNullable<T[K]>) => T[K],
): Undo | undefined {
  const original = target[key];
  if (original === undefined || original === null) return undefined;
  return define(target, key, { value: replace(original), writable: true });
}

/**
 * Replaces a method on one object, not on its class. `replace` is given the original, bound. A
 * test's spy stays in place.
 */
export function wrapMethod<T extends object, K extends keyof T>(
  target: T | undefined,
  key: K,
  replace: (original: NonNullable<T[K]>) => NonNullable<T[K]>,
): Undo | undefined {
  if (!target || isSpy(target[key])) return undefined;
  const prototype = Object.getPrototypeOf(target) as T;
  // Looked up at each call, so that a spy which is put on the class later is called too.
  const inherited: Method = (...args) => (prototype[key] as Method).apply(target, args);
  const isOwn = Object.hasOwn(target, key);
  return patch(target, key, (it) =>
    replace((isOwn ? (it as Method).bind(target) : inherited) as typeof it),
  );
}

/**
 * Calls `onValue` with a field's value now, if it has one, and with each one that it gets later.
 */
export function whenSet<T extends object, K extends keyof T>(
  target: T,
  key: K,
  onValue: (value: NonNullable<T[K]>) => void,
): void {
  let current = target[key];
  const set = (value: T[K]): void => {
    current = value;
    if (value) onValue(value);
  };
  define(target, key, { enumerable: true, get: () => current, set });
  set(current);
}

/** Whether a function is a mock of Jest, Vitest, Sinon or `node:test`. */
export function isSpy(value: unknown): boolean {
  if (typeof value !== 'function') return false;
  const { mock, isSinonProxy } = value as { mock?: unknown; isSinonProxy?: boolean };
  return typeof mock === 'object' || isSinonProxy === true;
}

/** Reads a property whose key is a symbol that its library does not export. */
export function bySymbol<T>(target: object, description: string): T | undefined {
  for (let at: object | null = target; at; at = Object.getPrototypeOf(at) as object | null) {
    const key = Object.getOwnPropertySymbols(at).find((it) => it.description === description);
    if (key) return (target as Internals)[key] as T;
  }
  return undefined;
}

function define(target: object, key: PropertyKey, descriptor: PropertyDescriptor): Undo {
  const before = Object.getOwnPropertyDescriptor(target, key);
  Object.defineProperty(target, key, { configurable: true, ...descriptor });
  return () => {
    if (before) Object.defineProperty(target, key, before);
    else Reflect.deleteProperty(target, key);
  };
}

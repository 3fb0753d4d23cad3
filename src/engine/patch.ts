type Undo = () => void;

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

/** Calls `onValue` with a field's value now, if it has one, and with each one that it gets later. */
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

function define(target: object, key: PropertyKey, descriptor: PropertyDescriptor): Undo {
  const before = Object.getOwnPropertyDescriptor(target, key);
  Object.defineProperty(target, key, { configurable: true, ...descriptor });
  return () => {
    if (before) Object.defineProperty(target, key, before);
    else Reflect.deleteProperty(target, key);
  };
}

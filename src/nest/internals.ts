/** An object of another library's, whose members are reached by name. */
export type Internals = Record<PropertyKey, unknown>;

type Method = (...args: never[]) => unknown;

/** Replaces a method on one object, not on its class. `replace` is given the original, bound. */
export function wrapMethod<T extends object, K extends keyof T>(
  target: T | undefined,
  key: K,
  replace: (original: NonNullable<T[K]>) => NonNullable<T[K]>,
): void {
  const original = target?.[key] as Method | undefined;
  if (!original) return;
  const value = replace(original.bind(target) as NonNullable<T[K]>);
  Object.defineProperty(target, key, { value, configurable: true, writable: true });
}

/** Calls `onValue` with the property's value now, if it has one, and with each that it is given. */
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
  Object.defineProperty(target, key, {
    configurable: true,
    enumerable: true,
    get: () => current,
    set,
  });
  set(current);
}

/** Reads a property whose key is a symbol that its library does not export. */
export function bySymbol<T>(target: object, description: string): T | undefined {
  for (let at: object | null = target; at; at = Object.getPrototypeOf(at) as object | null) {
    const key = Object.getOwnPropertySymbols(at).find((it) => it.description === description);
    if (key) return (target as Internals)[key] as T;
  }
  return undefined;
}

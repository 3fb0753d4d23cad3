/**
 * Calls `work` once for each first argument, and gives later calls the same result. A call that
 * throws does not count. An argument that is an object is not kept from the collector.
 */
export function oncePer<A extends unknown[], R>(work: (...args: A) => R): (...args: A) => R {
  const [byObject, byValue] = [new WeakMap<object, R>(), new Map<unknown, R>()];
  return (...args) => {
    const key = args[0] as object;
    const results = Object(key) === key ? byObject : byValue;
    if (!results.has(key)) results.set(key, work(...args));
    return results.get(key)!;
  };
}

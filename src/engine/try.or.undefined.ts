/**
 * Returns the result of `read`, or `undefined` if it throws, as a proxy, a getter or a missing file
 * may.
 */
export function tryOrUndefined<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

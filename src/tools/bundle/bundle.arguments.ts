import { realpathSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Returns the bundle's real path, which is what Node would give it as `__filename`. */
export function findBundle(file: unknown): string {
  const path = parsePath('the bundle', file);
  if (statSync(path, { throwIfNoEntry: false })?.isFile()) return realpathSync(path);
  throw new Error(
    `runBundle() finds no file at ${path}. Try: build the bundle first, and give its whole path, because a relative one begins at the working directory.`,
  );
}

/** Returns the cache's folder, if the options name one. */
export function parseCacheDir(options: unknown): string | undefined {
  const isObject = typeof options === 'object' && options !== null;
  const unknown = isObject ? Object.keys(options).find((it) => it !== 'cacheDir') : undefined;
  if (!isObject || unknown !== undefined) {
    const problem = isObject ? `has no option "${unknown}"` : 'takes its options as an object';
    throw new TypeError(`runBundle() ${problem}. Try: runBundle(file, { cacheDir }).`);
  }
  const { cacheDir } = options as { cacheDir?: unknown };
  return cacheDir === undefined ? undefined : parsePath('"cacheDir"', cacheDir);
}

function parsePath(what: string, value: unknown): string {
  if (value instanceof URL) return fileURLToPath(value);
  if (typeof value === 'string' && value !== '')
    return value.startsWith('file:') ? fileURLToPath(value) : resolve(value);
  const given = value === '' ? 'an empty string' : `of type ${typeof value}`;
  throw new TypeError(
    `runBundle() needs a path for ${what}, but it is ${given}. Try: give a path, or a file: URL.`,
  );
}

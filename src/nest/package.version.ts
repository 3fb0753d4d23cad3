import { readFileSync } from 'node:fs';
import { tryOrUndefined } from '../engine/try.or.undefined.js';

/** Reads a `package.json`. The result is empty if the file cannot be read. */
export function readManifest(file: string | URL): { name?: string; version?: string } {
  const parse = (): object => JSON.parse(readFileSync(file, 'utf8').replace(/^\uFEFF/, ''));
  return tryOrUndefined(parse) ?? {};
}

/** The installed version of a package, unless the app is bundled. */
export function versionOf(name: string): string | undefined {
  // Few packages export their package.json, so it is found from their main file.
  const main = tryOrUndefined(() => import.meta.resolve(name).replace(/\\/g, '/'));
  const path = main && `${main.slice(0, main.lastIndexOf(`/${name}/`))}/${name}/package.json`;
  return path && readManifest(path.startsWith('file:') ? new URL(path) : path).version;
}

/**
 * Compares two versions by their major and minor numbers. `localeCompare()` could do so too, but
 * its first call sets up a collator, which slows the boot.
 */
export function isOlder(version: string, than: string): boolean {
  const [major, minor] = version.split('.').map(Number);
  const [otherMajor, otherMinor] = than.split('.').map(Number);
  return major === otherMajor ? minor < otherMinor : major < otherMajor;
}

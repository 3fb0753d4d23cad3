import { readFileSync } from 'node:fs';
import { attempt } from '../engine/attempt.js';

/** Empty if the file cannot be read. */
export function readManifest(file: string | URL): { name?: string; version?: string } {
  const parse = (): object => JSON.parse(readFileSync(file, 'utf8').replace(/^\uFEFF/, ''));
  return attempt(parse) ?? {};
}

/** The installed version of a package, unless the app is bundled. */
export function versionOf(name: string): string | undefined {
  // Few packages export their package.json, so it is found from their main file.
  const main = attempt(() => import.meta.resolve(name).replace(/\\/g, '/'));
  const path = main && `${main.slice(0, main.lastIndexOf(`/${name}/`))}/${name}/package.json`;
  return path && readManifest(path.startsWith('file:') ? new URL(path) : path).version;
}

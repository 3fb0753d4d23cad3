import { readFileSync } from 'node:fs';

/** The installed version of a package, unless the app is bundled. */
export function versionOf(name: string): string | undefined {
  try {
    // Few packages export their package.json, so it is found from their main file.
    const main = import.meta.resolve(name).replace(/\\/g, '/');
    const path = `${main.slice(0, main.lastIndexOf(`/${name}/`))}/${name}/package.json`;
    const manifest = readFileSync(path.startsWith('file:') ? new URL(path) : path, 'utf8');
    return (JSON.parse(manifest) as { version: string }).version;
  } catch {
    return undefined;
  }
}

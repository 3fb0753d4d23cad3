// Installs what only the slower suites and the benchmarks use, and links it beside each copy of
// Nest. Nest loads a broker's client from where Nest itself is, so it must be found there.
import { existsSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import { installIfStale } from '../../support/install.mjs';

for (const [from, to] of [
  ['.', '../../..'],
  ['../nest11/extras', '../nest11'],
]) {
  const folder = resolve(import.meta.dirname, from);
  installIfStale(folder);
  const { devDependencies } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
  for (const name of Object.keys(devDependencies)) {
    const link = resolve(import.meta.dirname, to, 'node_modules', name);
    if (existsSync(link)) continue;
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(relative(dirname(link), `${folder}/node_modules/${name}`), link);
  }
}

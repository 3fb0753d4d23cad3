// The time to load the package, after @nestjs/common and @nestjs/core, in a new process.
import { cpSync, rmSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { median, printTable, startApp, target } from './support.mjs';

const rows = [];
for (const [major, copy] of [
  [12, resolve('.build/importing')],
  [11, resolve('test/nest11/.build')],
]) {
  // A copy of the package, in a place from which Nest resolves to that major.
  for (const name of ['dist', 'package.json']) {
    cpSync(name, resolve(copy, name), { recursive: true });
  }
  const from = pathToFileURL(resolve(copy, 'main.mjs'));
  writeFileSync(from, 'export const load = (name) => import(name);\n');

  for (const way of ['import', 'require']) {
    const samples = [];
    for (let round = 0; round < 41; round++) {
      samples.push((await startApp('importing.mjs', [way, from])).message);
    }
    const share = median(samples.map(({ nest, ours }) => ours / nest));
    const ms = (field) => `${median(samples.map((it) => it[field])).toFixed(0)} ms`;
    const title = `${way}, on Nest ${major}`;
    rows.push({
      Way: title,
      Nest: ms('nest'),
      'The package': ms('ours'),
      Added: `${(100 * share).toFixed(1)}%`,
    });
    target(`${title}: at most 5% of the time to load Nest`, share <= 0.05);
  }
  rmSync(copy, { recursive: true });
}
printTable(rows);

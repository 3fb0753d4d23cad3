// The time to load the package, after @nestjs/common and @nestjs/core, in a new process.
import { cpSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { median, printTable, startApp, target } from './support.mjs';

// A copy of the package from which Nest resolves to version 11.
const copy = resolve('test/nest11/.build');
for (const name of ['dist', 'package.json']) cpSync(name, resolve(copy, name), { recursive: true });

const rows = [];
for (const [way, args] of [
  ['import, on Nest 12', []],
  ['require, on Nest 11', [resolve(copy, 'main.cjs')]],
]) {
  const samples = [];
  for (let round = 0; round < 21; round++)
    samples.push((await startApp('importing.mjs', args)).message);
  const share = median(samples.map(({ nest, ours }) => ours / nest));
  const ms = (field) => `${median(samples.map((it) => it[field])).toFixed(0)} ms`;
  rows.push({
    Way: way,
    Nest: ms('nest'),
    'The package': ms('ours'),
    Added: `${(100 * share).toFixed(1)}%`,
  });
  target(`${String(way)}: at most 5% of the time to load Nest`, share <= 0.05);
}
rmSync(copy, { recursive: true });
printTable(rows);

// The time to import the package, after @nestjs/common and @nestjs/core, in a new process.
import { median, printTable, startApp, target } from './support.mjs';

const samples = [];
for (let round = 0; round < 21; round++) samples.push((await startApp('importing.mjs')).message);
const share = median(samples.map(({ nest, ours }) => ours / nest));
const ms = (field) => `${median(samples.map((it) => it[field])).toFixed(1)} ms`;
printTable([
  { Nest: ms('nest'), 'The package': ms('ours'), Added: `${(100 * share).toFixed(1)}%` },
]);
target('at most 5% of the time to import Nest', share <= 0.05);

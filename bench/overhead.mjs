// What the module costs when the callbacks cost nothing.
import { median, printTable, startApp, target } from './support.mjs';

const run = async (...args) => (await startApp('overhead.mjs', args, ['--expose-gc'])).message;
const middle = (samples, variant) =>
  median(samples.filter((it) => it.variant === variant).map((it) => it.value));
const ratio = (samples) => middle(samples, 'ours') / middle(samples, 'bare');
const shown = (samples) =>
  `${ratio(samples).toFixed(2)} of ${middle(samples, 'bare').toFixed(0)} ms`;

const rows = [];
// A small app gets more samples, because one collection is a larger share of its time.
for (const { size, coldRuns, warmRuns, rounds } of [
  { size: 300, coldRuns: 101, warmRuns: 15, rounds: 104 },
  { size: 3000, coldRuns: 31, warmRuns: 5, rounds: 15 },
]) {
  const cold = [];
  for (let round = 0; round < coldRuns; round++) {
    for (const variant of ['bare', 'ours']) cold.push(...(await run('time', size, 1, 0, variant)));
  }
  const warm = [];
  for (let seed = 0; seed < warmRuns; seed++) {
    warm.push(
      ...(await run('time', size, rounds, seed, 'bare', 'ours')).filter(({ round }) => round >= 4),
    );
  }
  const heaps = (await run('heap', size, 9, 0, 'bare', 'ours')).filter(({ round }) => round >= 4);
  const bytes = (middle(heaps, 'ours') - middle(heaps, 'bare')) / size;
  rows.push({
    Providers: size,
    'New process': shown(cold),
    'Warm process': shown(warm),
    'Retained for each provider': `${bytes.toFixed(0)} bytes`,
  });
  target(
    `${size} providers: at most 1.15 of bare Nest`,
    Math.max(ratio(cold), ratio(warm)) <= 1.15,
  );
  target(`${size} providers: at most 2 KB each`, bytes <= 2048);
}
printTable(rows);

// What the module costs when the callbacks cost nothing.
import { median, printTable, startApp, target } from './support.mjs';

const run = async (...args) => (await startApp('overhead.mjs', args, ['--expose-gc'])).message;
const middle = (samples, variant) =>
  median(samples.filter((it) => it.variant === variant).map((it) => it.value));
const ratio = (samples) => middle(samples, 'ours') / middle(samples, 'bare');
const shown = (samples) =>
  `${ratio(samples).toFixed(2)} of ${middle(samples, 'bare').toFixed(0)} ms`;

const rows = [];
for (const [size, rounds] of [
  [300, 105],
  [3000, 15],
]) {
  const cold = [];
  for (let round = 0; round < 31; round++) {
    for (const variant of ['bare', 'ours']) cold.push(...(await run('time', size, 1, variant)));
  }
  const warm = [];
  for (let count = 0; count < 5; count++) {
    warm.push(
      ...(await run('time', size, rounds, 'bare', 'ours')).filter(({ round }) => round >= 4),
    );
  }
  const heaps = (await run('heap', size, 9, 'bare', 'ours')).filter(({ round }) => round >= 4);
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

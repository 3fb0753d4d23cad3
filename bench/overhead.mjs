// What the module costs when the callbacks cost nothing.
import {
  geometricMean,
  median,
  printTable,
  ratioOf,
  ratioTarget,
  startApp,
  target,
} from './support.mjs';

const run = async (args, flags = []) =>
  (await startApp('overhead.mjs', args, ['--expose-gc', ...flags])).message;
const valuesOf = (samples, variant) =>
  samples.filter((it) => it.variant === variant).map((it) => it.value);
const middle = (samples, variant) => median(valuesOf(samples, variant));
/** The samples of a round are paired. */
const ratio = (samples) => {
  const bare = valuesOf(samples, 'bare');
  return ratioOf(valuesOf(samples, 'ours').map((ms, round) => ms / bare[round]));
};
const shown = (samples) =>
  `${ratio(samples).text} of ${geometricMean(valuesOf(samples, 'bare')).toFixed(0)} ms`;

const isWarm = ({ round }) => round >= 4;

/** Optional packages that Nest loads within create and init, if they are installed. */
const PRELOAD = [
  '@nestjs/microservices',
  '@nestjs/microservices/microservices-module.js',
  '@nestjs/websockets/socket-module.js',
].map((name) => `--import=${name}`);

async function inNewProcesses(size, count, flags) {
  const samples = [];
  for (let round = 0; round < count; round++) {
    for (const variant of ['bare', 'ours']) {
      samples.push(...(await run(['time', size, 1, 0, variant], flags)));
    }
  }
  return samples;
}

const rows = [];
// A small app gets more samples, because one collection is a larger share of its time.
for (const { size, coldRuns, warmRuns, rounds } of [
  { size: 300, coldRuns: 31, warmRuns: 5, rounds: 104 },
  { size: 3000, coldRuns: 11, warmRuns: 2, rounds: 15 },
]) {
  const cold = await inNewProcesses(size, coldRuns);
  const preloaded = await inNewProcesses(size, coldRuns, PRELOAD);
  const warm = [];
  for (let seed = 0; seed < warmRuns; seed++) {
    warm.push(...(await run(['time', size, rounds, seed, 'bare', 'ours'])).filter(isWarm));
  }
  const heaps = (await run(['heap', size, 9, 0, 'bare', 'ours'])).filter(isWarm);
  const bytes = (middle(heaps, 'ours') - middle(heaps, 'bare')) / size;
  rows.push({
    Providers: size,
    'One process': shown(warm),
    'New process': shown(cold),
    'New process, preloaded': shown(preloaded),
    'Retained for each provider': `${bytes.toFixed(0)} bytes`,
  });
  ratioTarget(`${size} providers, one process`, ratio(warm), { atMost: 1.25 });
  ratioTarget(`${size} providers, new process`, ratio(cold), { atMost: 1.25 });
  target(`${size} providers: at most 2 KB each`, bytes <= 2048);
}
printTable(rows);

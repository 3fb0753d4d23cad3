// Instructions from process start to ready, on the realistic app, with and without the module.
// Run it with the Node that is to be measured. It needs valgrind.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { findProgram, withServers } from '../test/suites/services/servers.mjs';
import { writeRealisticApp } from './apps/realistic.mjs';
import { geometricMean, printTable, ratioOf, ratioTarget, STEADY_NODE } from './support.mjs';

const valgrind = findProgram('valgrind', 'valgrind');
const ROUNDS = Number(process.env.ROUNDS ?? 3);

const folder = await writeRealisticApp(resolve('.build/realistic-instructions'));
// The app sends a message when it is ready, and the count ends there.
writeFileSync(`${folder}/exit-when-ready.cjs`, 'process.send = () => process.exit();\n');

async function instructionsOf(file, seed, env) {
  const counts = `${folder}/${file}.${seed}.counts`;
  const args = [
    ['--tool=cachegrind', '--cache-sim=no', `--cachegrind-out-file=${counts}`],
    [`--log-file=${folder}/valgrind.log`, process.execPath, ...STEADY_NODE],
    [`--hash-seed=${seed}`, `--random-seed=${seed}`, '--require=./exit-when-ready.cjs', file],
  ].flat();
  const child = spawn(valgrind, args, { cwd: folder, env, stdio: ['ignore', 'ignore', 'inherit'] });
  const [code, signal] = await once(child, 'exit');
  if (code !== 0) throw new Error(`${file} ended with ${code ?? signal}.`);
  return Number(/^summary: (\d+)/m.exec(readFileSync(counts, 'utf8'))[1]);
}

const rounds = [];
await withServers(async (addresses) => {
  // Each round has its own seed, so that the interval covers what V8's hashes change.
  for (let seed = 1; seed <= ROUNDS; seed++) {
    const bare = await instructionsOf('without.js', seed, addresses);
    rounds.push({ bare, ours: await instructionsOf('with.js', seed, addresses) });
  }
});

const millions = (side) =>
  `${(geometricMean(rounds.map((it) => it[side])) / 1e6).toFixed(0)} million`;
const ratio = ratioOf(rounds.map(({ bare, ours }) => ours / bare));
console.log(`Node ${process.version}, ESM on Nest 12, ${ROUNDS} rounds\n`);
printTable([
  {
    'Without the module': millions('bare'),
    'With the module': millions('ours'),
    'Ratio (95% interval)': ratio.text,
  },
]);
ratioTarget('Instructions to ready, against the app without the module', ratio, { atMost: 1.02 });

// Steady throughput with and without the module. --probes adds a side that answers probes on its
// port, and --heap the change of the heap over 500,000 requests. With --calls the route makes five
// service calls, and `awaitCalls` is on.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { promisify } from 'node:util';
import { findProgram } from '../test/services/servers.mjs';
import { printTable, ratioOf, ratioTarget, startApp, target } from './support.mjs';

const wrk = findProgram('wrk', 'wrk');
const taskset = findProgram('taskset', 'util-linux');
const run = promisify(execFile);
const ROUNDS = Number(process.env.ROUNDS ?? 10);
const WITH_CALLS = process.argv.includes('--calls');
const WITH_PROBES = process.argv.includes('--probes');

async function load({ message: port }, seconds) {
  const args = ['-t1', '-c64', '--timeout=30s', `-d${seconds}s`, `http://127.0.0.1:${port}/`];
  const { stdout } = await run(taskset, ['-c', '1', wrk, ...args]);
  if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(stdout);
  return {
    count: Number(/(\d+) requests in/.exec(stdout)[1]),
    rate: Number(/Requests\/sec:\s*(\S+)/.exec(stdout)[1]),
  };
}

/** By count, because on a slow machine the compiler is still at work after a few seconds. */
async function warmUp(app) {
  for (let count = 0, round = 0; count < 25_000 && round < 15; round++)
    count += (await load(app, 1)).count;
}

async function heapOf({ child }) {
  child.send('heap');
  return (await once(child, 'message'))[0];
}

const start = (adapter, variant) =>
  startApp('steady.mjs', [adapter, variant, WITH_CALLS ? 'calls' : ''], ['--expose-gc']);

/**
 * A shared machine's speed drifts by more than is being measured. So the variants run at the same
 * time on one core, which the kernel shares evenly, with the load on another.
 */
async function ratiosOf(adapter, variants) {
  const apps = await Promise.all(variants.map((variant) => start(adapter, variant)));
  await Promise.all(apps.map(warmUp));
  for (const { child } of apps) await run(taskset, ['-apc', '0', String(child.pid)]);
  const results = await Promise.all(apps.map((app) => load(app, 4)));
  for (const { child } of apps) child.kill();
  const { rate: bare } = results[variants.indexOf('without')];
  return Object.fromEntries(
    variants.map((variant, index) => [variant, results[index].rate / bare]),
  );
}

async function heapGrowthOf(adapter, variant) {
  const app = await start(adapter, variant);
  await load(app, 10);
  const before = await heapOf(app);
  let count = 0;
  for (let round = 0; count < 500_000 && round < 60; round++) count += (await load(app, 5)).count;
  const bytes = (await heapOf(app)) - before;
  app.child.kill();
  return { count, bytes };
}

const rows = [];
for (const adapter of ['Express', 'Fastify']) {
  // Several rounds of new processes, because two runs of one program differ too.
  const rounds = [];
  for (let round = 0; round < ROUNDS; round++) {
    const variants = ['without', 'with', ...(WITH_PROBES ? ['probes'] : [])];
    rounds.push(
      await ratiosOf(adapter, [...variants.splice(round % variants.length), ...variants]),
    );
  }
  const of = (variant) => ratioOf(rounds.map((ratios) => ratios[variant]));
  rows.push({
    Adapter: adapter,
    'With the module': of('with').text,
    ...(WITH_PROBES && { 'With probes on its port too': of('probes').text }),
  });
  ratioTarget(`${adapter}'s throughput`, of('with'), { atLeast: WITH_CALLS ? 0.97 : 0.98 });
  if (!process.argv.includes('--heap')) continue;
  const { count, bytes } = await heapGrowthOf(adapter, 'probes');
  rows.at(-1)['Heap change'] = `${(bytes / 1024).toFixed(0)} KB over ${count} requests`;
  // Nothing can be kept for each request in less than a byte.
  target(`${adapter}: no heap growth`, count >= 500_000 && bytes < count);
}
printTable(rows);

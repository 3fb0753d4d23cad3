// Instructions for each request, with and without the module. --probes adds a side that answers
// probes on its port, and --heap the change of the heap over 500,000 requests. With --calls the route
// makes five service calls, and `awaitCalls` is on. With --guard it has a guard.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { Agent } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { findProgram } from '../test/suites/services/servers.mjs';
import {
  get,
  median,
  printTable,
  ratioOf,
  ratioTarget,
  startApp,
  STEADY_NODE,
  target,
} from './support.mjs';

const valgrind = findProgram('valgrind', 'valgrind');
const control = findProgram('callgrind_control', 'valgrind');
const run = promisify(execFile);
const ROUNDS = Number(process.env.ROUNDS ?? 5);
const ADAPTERS = process.env.ADAPTERS?.split(',') ?? ['Express', 'Fastify'];
const ROUTE = ['calls', 'guard'].find((it) => process.argv.includes(`--${it}`)) ?? 'plain';
const TARGET = { plain: 0.99, guard: 0.98, calls: 0.97 }[ROUTE];
const WITH_PROBES = process.argv.includes('--probes');
const CLIENTS = 50;
/** Express gets fewer requests, because each takes six times the instructions. */
const REQUESTS = {
  Express: { warmUp: 10_000, counted: 5_000 },
  Fastify: { warmUp: 30_000, counted: 20_000 },
};
const HEAP_WARM_UP = 30_000;

const folder = mkdtempSync(join(tmpdir(), 'throughput-'));
process.on('exit', () => rmSync(folder, { recursive: true }));

async function start(adapter, variant, execArgv, execPath) {
  const args = [adapter, variant, ROUTE];
  const { child, message: port } = await startApp('steady.mjs', args, execArgv, execPath);
  const agent = new Agent({ keepAlive: true });
  async function client(count) {
    for (let sent = 0; sent < count; sent++) {
      const status = await get(port, '/', agent);
      if (status !== 200) throw new Error(`A request ended with ${status}.`);
    }
  }
  /** Ends with a `minor` or a `major` garbage collection, and gives the heap's size. */
  async function load(count, collection) {
    await Promise.all(Array.from({ length: CLIENTS }, () => client(count / CLIENTS)));
    child.send(collection);
    return (await once(child, 'message'))[0];
  }
  return { child, load };
}

/** A shared machine's speed drifts by more than is being measured. A count of instructions does not. */
async function instructionsOf(adapter, variant) {
  const file = join(mkdtempSync(join(folder, variant)), 'counts');
  const flags = ['-q', '--tool=callgrind', '--instr-atstart=no', `--callgrind-out-file=${file}`];
  const execArgv = [...flags, process.execPath, '--expose-gc', ...STEADY_NODE];
  const { child, load } = await start(adapter, variant, execArgv, valgrind);
  const { warmUp, counted } = REQUESTS[adapter];
  // The count begins and ends with a collection, because one more or less is over 1% on Fastify.
  await load(warmUp, 'minor');
  await run(control, ['--instr=on', String(child.pid)]);
  await load(counted, 'minor');
  await run(control, ['--dump', String(child.pid)]);
  child.kill('SIGKILL');
  return Number(/^totals: (\d+)/m.exec(readFileSync(`${file}.1`, 'utf8'))[1]) / counted;
}

async function heapGrowthOf(adapter, count) {
  const { child, load } = await start(adapter, 'probes', ['--expose-gc']);
  const before = await load(HEAP_WARM_UP, 'major');
  const bytes = (await load(count, 'major')) - before;
  child.kill();
  return bytes;
}

const rows = [];
for (const adapter of ADAPTERS) {
  // Several rounds of new processes, because two runs of one program differ too.
  const variants = ['without', 'with', ...(WITH_PROBES ? ['probes'] : [])];
  const rounds = [];
  for (let round = 0; round < ROUNDS; round++)
    rounds.push(await Promise.all(variants.map((it) => instructionsOf(adapter, it))));
  const of = (variant) => ratioOf(rounds.map((it) => it[0] / it[variants.indexOf(variant)]));
  rows.push({
    Adapter: adapter,
    'Instructions, bare Nest': Math.round(median(rounds.map(([bare]) => bare))),
    'With the module': of('with').text,
    ...(WITH_PROBES && { 'With probes on its port too': of('probes').text }),
  });
  if (TARGET) ratioTarget(`${adapter}'s throughput`, of('with'), { atLeast: TARGET });
  if (!process.argv.includes('--heap')) continue;
  const count = 500_000;
  const bytes = await heapGrowthOf(adapter, count);
  rows.at(-1)['Heap change'] = `${(bytes / 1024).toFixed(0)} KB over ${count} requests`;
  // Nothing can be kept for each request in less than a byte.
  target(`${adapter}: no heap growth`, bytes < count);
}
printTable(rows);

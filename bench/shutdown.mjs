// Failed requests per stop: 64 keep-alive clients and one SIGTERM. Then the cost of a stop with thousands
// in flight. An argument keeps the rows that have those words, such as "Fastify" or "in flight".
import { Agent } from 'node:http';
import { setTimeout } from 'node:timers/promises';
import { withServers } from '../test/suites/services/servers.mjs';
import { measureCrowdedStops } from './crowded-stop.mjs';
import { get, median, printTable, startApp, target } from './support.mjs';

const CLIENTS = 64;
const GIVE_UP = 7000;

async function stop(...args) {
  const { child, exited, message: port } = await startApp('stoppable.mjs', args);
  const tally = { failed: 0, answered: 0 };
  let lastResponse = 0;
  let isOver = false;
  // A client goes on until it is refused, which a load balancer could pass to another replica.
  const clients = Array.from({ length: CLIENTS }, async () => {
    const agent = new Agent({ keepAlive: true });
    for (let result; !isOver && (result = await get(port, '/', agent)) !== 'ECONNREFUSED';) {
      if (isOver && typeof result !== 'number') break;
      tally[result === 200 ? 'answered' : 'failed']++;
      if (typeof result === 'number') lastResponse = performance.now();
    }
    agent.destroy();
  });
  await setTimeout(500);
  const signalled = performance.now();
  child.kill('SIGTERM');
  const hasExited = await Promise.race([exited, setTimeout(GIVE_UP, false, { ref: false })]);
  const end = performance.now();
  isOver = !hasExited;
  child.kill('SIGKILL');
  await Promise.all([exited, ...clients]);
  return { ...tally, exit: hasExited ? end - signalled : Infinity, afterLast: end - lastResponse };
}

const setUps = [
  ['Express', 'plain'],
  ['Express', "Terminus's delay"],
  ['Express', 'nestjs-graceful-shutdown'],
  ['Express', 'return503OnClosing'],
  ['Express', 'forceCloseConnections'],
  ['Fastify', 'plain'],
  ['platform-node', 'plain'],
  ['Express', 'nestjs-startup'],
  ['Fastify', 'nestjs-startup'],
  ['platform-node', 'nestjs-startup'],
  ['Express', 'nestjs-startup, launcher'],
  ['Express', 'plain', 'awaits a job'],
  ['Express', 'nestjs-startup', 'awaits a job'],
];

const rows = [];
const ourStops = [];
async function measure([adapter, setUp, job], redisPort) {
  const isOurs = setUp.startsWith('nestjs-startup');
  const stops = [];
  for (let seed = 1; seed <= (isOurs ? 20 : 3); seed++)
    stops.push(await stop(adapter, setUp, seed, job ? redisPort : ''));
  if (isOurs) ourStops.push(...stops);
  const of = (field) => stops.map((it) => it[field]);
  const [least, most, exit] = [
    Math.min(...of('failed')),
    Math.max(...of('failed')),
    median(of('exit')),
  ];
  rows.push({
    'Set-up': `${adapter}, ${setUp}${job ? ', each request awaits its own Bull job' : ''}`,
    Stops: stops.length,
    'Failed requests per stop': least === most ? most : `${least} to ${most}`,
    'Exit after SIGTERM (median)': exit === Infinity ? 'not within 7 s' : `${exit.toFixed(0)} ms`,
    'Exit after the last response (worst)': isOurs
      ? `${Math.max(...of('afterLast')).toFixed(0)} ms`
      : '',
  });
}
function report() {
  printTable(rows);
  target(
    'no failed request',
    ourStops.every((it) => it.failed === 0 && it.answered > CLIENTS),
  );
  target(
    'exit within 150 ms of the last response',
    ourStops.every((it) => it.afterLast <= 150),
  );
}

await withServers(async ({ REDIS_URL }) => {
  const [words, redisPort] = [process.argv[2] ?? '', new URL(REDIS_URL).port];
  for (const setUp of setUps.filter((it) => it.join().includes(words)))
    await measure(setUp, redisPort);
  if (rows.length > 0) report();
  await measureCrowdedStops(words, redisPort);
});

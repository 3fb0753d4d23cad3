// Stops one busy app with SIGTERM, without the module and with it.
import { once } from 'node:events';
import { Agent } from 'node:http';
import { setTimeout } from 'node:timers/promises';
import { get, startApp } from './support.mjs';

const CLIENTS = 20;
/** How long the supervisor waits before it kills. */
const GRACE = 3000;

async function stop(variant) {
  const { child, message: port } = await startApp('busy.mjs', [variant]);
  const closed = once(child, 'close');
  let [failed, unfinished] = [0, 0];
  child.on('message', (message) => (unfinished += message === 'job began' ? 1 : -1));

  // A refused connection is no failure: a load balancer sends that request to another replica.
  const agent = new Agent({ keepAlive: true });
  const clients = Array.from({ length: CLIENTS }, async () => {
    for (let status; (status = await get(port, '/', agent)) !== 'ECONNREFUSED';)
      if (status !== 200) failed++;
  });

  await setTimeout(1000);
  const signalledAt = performance.now();
  child.kill('SIGTERM');
  void setTimeout(GRACE, undefined, { ref: false }).then(() => child.kill('SIGKILL'));
  const [, signal] = await closed;
  const ms = Math.round(performance.now() - signalledAt);
  await Promise.all(clients);
  return [
    failed,
    unfinished,
    signal === 'SIGKILL' ? `killed after ${GRACE / 1000} s` : `after ${ms} ms`,
  ];
}

console.log(`One SIGTERM to an app with ${CLIENTS} busy clients and a recurring job:\n`);
const columns = [
  ['', 'Failed requests', 'Failed jobs', 'Exit'],
  ['Bare Nest', ...(await stop('without'))],
  ['With nestjs-startup', ...(await stop('with'))],
];
for (const row of columns[0].keys())
  console.log(
    columns
      .map((it) => String(it[row]).padEnd(19))
      .join('')
      .trimEnd(),
  );

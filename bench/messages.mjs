// Messages and jobs lost at SIGTERM, on bare Nest and with the module. Arguments choose sources.
import { Logger } from '@nestjs/common';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout } from 'node:timers/promises';
import { rolldown } from 'rolldown';
import { freePort, withServers } from '../test/suites/services/servers.mjs';
import { median, printTable, target } from './support.mjs';

const STOPS = Number(process.env.STOPS ?? 20);
const RATE = 100;

/** `alone`: one replica at a time. `own`: no other replica can do a piece of work for this one. */
const SOURCES = {
  rabbitmq: { url: 'RABBITMQ_URL' },
  'rabbitmq-ack': { url: 'RABBITMQ_URL' },
  nats: { url: 'NATS_URL' },
  'mqtt-shared': { url: 'MQTT_URL' },
  'mqtt-persistent': { url: 'MQTT_URL', alone: true },
  redis: { url: 'REDIS_URL', own: true },
  grpc: {},
  kafka: { alone: true },
  bullmq: { url: 'REDIS_URL' },
  bull: { url: 'REDIS_URL' },
  golevelup: { url: 'RABBITMQ_URL' },
  sqs: {},
  schedule: { url: 'REDIS_URL', alone: true, own: true },
};

// The senders are those of the tests.
const senders = await rolldown({
  input: 'test/suites/services/producers.ts',
  external: /^[^./]/,
  treeshake: { moduleSideEffects: false },
});
await senders.write({ file: '.build/producers.mjs' });
const { mockKafka, mockSqs, producerOf } = await import('../.build/producers.mjs');
Logger.overrideLogger(false);

async function until(condition, limit) {
  for (const end = Date.now() + limit; !condition() && Date.now() < end;) await setTimeout(10);
  return condition();
}

async function startReplica(env) {
  const child = spawn(process.execPath, ['.build/programs/consumer.js'], {
    env,
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  const replica = { child, closed: once(child, 'close'), took: [], done: [], ready: [], lastAt: 0 };
  createInterface(child.stdout).on('line', (line) => {
    const [, word, id] = /^> (took|done|ready) ?(\d*)$/.exec(line) ?? [];
    replica[word]?.push(Number(id));
    if (word === 'done') replica.lastAt = performance.now();
  });
  if (await until(() => replica.ready.length > 0, 30_000)) return replica;
  child.kill('SIGKILL');
  throw new Error(`A replica on ${env.SOURCE} never became ready.`);
}

async function stopReplica(replica) {
  const signalledAt = performance.now();
  replica.child.kill();
  const killer = globalThis.setTimeout(() => replica.child.kill('SIGKILL'), 7000);
  await replica.closed;
  clearTimeout(killer);
  return performance.now() - Math.max(signalledAt, replica.lastAt);
}

async function measure(SOURCE, addresses, BARE) {
  const { url, alone, own } = SOURCES[SOURCE];
  const NAME = `${SOURCE}-${BARE || 'ours'}`;
  const kafka = SOURCE === 'kafka' ? await mockKafka() : undefined;
  const sqs = SOURCE === 'sqs' ? await mockSqs() : undefined;
  const address = async () =>
    addresses[url] ?? kafka?.url ?? sqs?.url ?? `grpc://127.0.0.1:${await freePort()}`;
  const urls = [await address(), await address()];
  const OPTIONS = JSON.stringify({ holdIntake: true, shutdown: { drainTimeout: '5s' } });
  const start = (URL) => startReplica({ SOURCE, NAME, URL, BARE, OPTIONS, RATE, MODE: 'hybrid' });

  const replicas = alone ? [] : [await start(urls[0])];
  const send =
    SOURCE === 'schedule' ? undefined : (sqs?.send ?? (await producerOf(SOURCE, urls, NAME)));
  const unanswered = new Set();
  const [ids, lags] = [[], []];
  const sendOne = () => {
    // Odd ids are requests. Kafka's mock cannot keep up with their replies.
    const id = ids.length * (kafka ? 2 : 1);
    ids.push(id);
    unanswered.add(id);
    send(id).then(
      () => unanswered.delete(id),
      () => {},
    );
  };
  for (let stop = 0; stop < STOPS; stop++) {
    const replica = await start(urls[1]);
    replicas.push(replica);
    const load = send && setInterval(sendOne, 1000 / RATE);
    await until(() => replica.done.length >= 5, 20_000);
    lags.push(await stopReplica(replica));
    clearInterval(load);
  }

  if (alone && send) replicas.push(await start(urls[1]));
  const finished = () => new Set(replicas.flatMap(({ done }) => done));
  for (let size = -1; size < finished().size; await setTimeout(3000)) size = finished().size;
  const done = finished();
  const lost = own
    ? replicas.reduce((sum, it) => sum + it.took.length - it.done.length, 0)
    : ids.filter((id) => !done.has(id) || unanswered.has(id)).length;
  for (const { child } of replicas) child.kill('SIGKILL');
  kafka?.cut();
  return { lost, lags };
}

await withServers(
  async (addresses) => {
    const rows = [];
    for (const source of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SOURCES)) {
      const [bare, ours] = await Promise.all(
        ['bare', ''].map((it) => measure(source, addresses, it)),
      );
      const worst = Math.max(...ours.lags);
      rows.push({
        Source: source,
        'Lost, bare Nest': bare.lost,
        'Lost, with the module': ours.lost,
        'Exit after the last handler (median)': `${median(ours.lags).toFixed(0)} ms`,
        Worst: `${worst.toFixed(0)} ms`,
      });
      target(`${source}: none lost in ${STOPS} stops`, ours.lost === 0);
      target(`${source}: exit within 300 ms of the last handler`, worst <= 300);
    }
    printTable(rows);
  },
  { brokers: true },
);
// The senders would go on reconnecting.
process.exit();

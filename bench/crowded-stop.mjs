// The cost of a stop with thousands of pieces of work in flight. `shutdown.mjs` runs it.
import { ClientProxyFactory, Transport } from '@nestjs/microservices';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { lastValueFrom } from 'rxjs';
import WebSocket from 'ws';
import { get, median, printTable, ratioOf, ratioTarget, startApp, target } from './support.mjs';

const ROUNDS = Number(process.env.ROUNDS ?? 3);

const request = (path) => (port) => () => get(port, path, false).then((it) => it === 200);

/** For each kind of work, how a client sends one piece. That resolves with whether it succeeded. */
const SENDERS = {
  requests: request('/'),
  'event streams': request('/events'),
  'streams on closing$': request('/events'),
  'gateway messages': (port) => () =>
    new Promise((resolve) => {
      const socket = new WebSocket(`ws://127.0.0.1:${port}`);
      socket.on('open', () => socket.send('{"event":"say"}')).on('message', () => resolve(true));
      socket.on('close', () => resolve(false)).on('error', () => resolve(false));
    }),
  'TCP messages'(port) {
    const options = { host: '127.0.0.1', port };
    const client = ClientProxyFactory.create({ transport: Transport.TCP, options });
    return () => lastValueFrom(client.send('work', {})).then(Boolean, () => false);
  },
  // The app begins these two itself.
  jobs: undefined,
  'tracked work': undefined,
};

async function stop(kind, setUp, count, redisPort) {
  const args = [kind, setUp, count, redisPort];
  const { child, exited, message: port } = await startApp('crowded.mjs', args);
  const next = () => once(child, 'message', { signal: AbortSignal.timeout(120_000) });
  const allIn = next();
  const send = SENDERS[kind]?.(port);
  const results = [];
  // In batches, so that the server's backlog never overflows.
  while (send && results.length < count) {
    results.push(...Array.from({ length: 200 }, send));
    await setTimeout(60);
  }
  await allIn;
  child.kill('SIGTERM');
  const [[times]] = await Promise.all([next(), exited]);
  return { ...times, failed: (await Promise.all(results)).filter((it) => !it).length };
}

async function measure(kind, count, redisPort) {
  const [bare, ours] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    bare.push(await stop(kind, 'plain', count, redisPort));
    ours.push(await stop(kind, 'nestjs-startup', count, redisPort));
  }
  const ratio = ratioOf(ours.map(({ cpu }, round) => cpu / bare[round].cpu));
  return { count, bare, ours, ratio };
}

/** Measures the kinds of work that have `word` in their name, and checks the targets. */
export async function measureCrowdedStops(word, redisPort) {
  const ms = (stops, field) => `${median(stops.map((it) => it[field])).toFixed(0)} ms`;
  for (const kind of Object.keys(SENDERS).filter((it) => `${it} in flight`.includes(word))) {
    const few = await measure(kind, 1000, redisPort);
    const many = await measure(kind, kind === 'requests' ? 10_000 : 5000, redisPort);
    printTable(
      [few, many].map(({ count, bare, ours, ratio }) => ({
        'In flight': `${count} ${kind}`,
        'Processor time, bare Nest': ms(bare, 'cpu'),
        'With the module': ms(ours, 'cpu'),
        Ratio: ratio.text,
        'The stop took': ms(ours, 'wall'),
      })),
    );
    const failed = [...few.ours, ...many.ours].some((it) => it.failed > 0);
    // Only a client can tell whether its work failed.
    if (SENDERS[kind]) target(`none of the ${kind} fails`, !failed);
    const perPiece = ({ ours, count }, round) => ours[round].cpu / count;
    const growth = ratioOf(
      few.ours.map((_, round) => perPiece(many, round) / perPiece(few, round)),
    );
    ratioTarget(`time for each of ${many.count}, over that of 1000`, growth, { atMost: 1.25 });
    // Bare Nest cuts most other kinds of work, so its time for those is no target.
    for (const { count, ratio } of kind === 'requests' ? [few, many] : [])
      ratioTarget(`processor time for ${count}, over bare Nest's`, ratio, { atMost: 2 });
  }
}

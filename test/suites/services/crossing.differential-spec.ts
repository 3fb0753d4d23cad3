// Stops one app in the middle of random chains of work, with the module and without it.
// SEEDS chooses the seeds, as in SEEDS=1-500 or SEEDS=7.
import { afterAll, expect, jest, test } from '@jest/globals';
import { Redis } from 'ioredis';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { io } from 'socket.io-client';
import { WebSocket } from 'ws';
import { onCleanup } from '../../support/cleanup.js';
import { until } from '../../support/gates.js';
import { runProgram } from '../../support/process.js';
import { planOf, stepsOf, type Step } from './crossing.plan.js';
import { clientOptions } from './producers.js';

jest.setTimeout(120_000);

const [from, to = from] = (process.env.SEEDS ?? '1-8').split('-').map(Number);
const seeds = Array.from({ length: to - from + 1 }, (_, index) => from + index);

/** Bare Nest may never end: it waits for a request that awaits what it has closed. */
const BARE_STOP_LIMIT = 3000;

const redis = new Redis(process.env.REDIS_URL!);
afterAll(() => redis.quit());

const routeOf = ({ interceptor }: Step) => (interceptor === 'none' ? 'none' : 'intercepted');

/** Each client adds what it receives to `seen`, and has `leave()` and a promise that it has `gone`. */
async function socketClient(gateway: string, port: number, seen: string[], hears: string) {
  const note = (event: string, id: string) => event === hears && seen.push(`${event} ${id}`);
  if (gateway === 'ws') {
    const socket = new WebSocket(`ws://127.0.0.1:${port}`).on('error', () => {});
    socket.on('message', (text: Buffer) => {
      const { event, data } = JSON.parse(text.toString());
      note(event, data);
    });
    await once(socket, 'open');
    return {
      send: (step: Step) => socket.send(JSON.stringify({ event: routeOf(step), data: step })),
      leave: () => socket.terminate(),
      gone: new Promise((resolve) => socket.on('close', resolve)),
    };
  }
  const options = { transports: ['websocket'], reconnection: false, forceNew: true };
  const socket = io(`http://127.0.0.1:${port}`, options).onAny(note);
  onCleanup(() => socket.close());
  await until(() => socket.connected);
  return {
    send: (step: Step) => socket.emit(routeOf(step), step),
    leave: () => socket.close(),
    gone: new Promise((resolve) => socket.on('disconnect', resolve)),
  };
}

function httpClient(port: number, path: string, step: Step, seen: string[]) {
  const headers = { 'content-type': 'application/json' };
  const sent = request({ host: '127.0.0.1', port, path, method: 'POST', headers, agent: false });
  sent.on('response', (response) =>
    response.resume().on('end', () => seen.push(`answered ${step.id}`)),
  );
  sent.on('error', () => {}).end(JSON.stringify(step));
  return { leave: () => sent.destroy(), gone: new Promise((done) => sent.on('close', done)) };
}

async function stopInMidWork({ app, chains }: ReturnType<typeof planOf>, isBare: boolean) {
  const NAME = `t${randomUUID().slice(0, 8)}`;
  const url = process.env[`${app.broker.toUpperCase()}_URL`]!;
  const program = runProgram('.build/programs/crossing.js', [], {
    NAME,
    REDIS_URL: process.env.REDIS_URL,
    APP: JSON.stringify({ ...app, microservice: clientOptions(app.broker, url, NAME) }),
    ...(isBare && { BARE: '1' }),
  });
  const port = Number((await program.prints(/> ready (\d+)/))[1]);
  const seen: string[] = [];
  const audience = await socketClient(app.gateway, port, seen, 'heard');
  const clients = await Promise.all(
    chains.map(async ({ first }) => {
      if (first.via === 'http') return httpClient(port, `/${routeOf(first)}`, first, seen);
      if (first.via !== 'gateway') return httpClient(port, '/begin', first, []);
      const client = await socketClient(app.gateway, port, seen, 'answered');
      client.send(first);
      return client;
    }),
  );
  await until(() => program.said.filter((it) => it.startsWith('waiting')).length === chains.length);
  chains.forEach(({ clientLeaves }, index) => clientLeaves && clients[index].leave());
  const limit = isBare
    ? setTimeout(() => program.child.kill('SIGKILL'), BARE_STOP_LIMIT)
    : undefined;
  const exit = await program.stop();
  clearTimeout(limit);
  await Promise.all([audience, ...clients].map(({ gone }) => gone));

  const waiting = await redis.lrange(`bull:${NAME}:wait`, 0, -1);
  const data = await Promise.all(waiting.map((id) => redis.hget(`bull:${NAME}:${id}`, 'data')));
  const leftInQueue = data.flatMap((it) => (it ? stepsOf(JSON.parse(it)) : [])).map(({ id }) => id);
  return { exit, output: program.output, facts: [...program.said, ...seen], leftInQueue };
}

const idsAfter = (word: string, facts: string[]) =>
  facts.flatMap((it) => (it.startsWith(`${word} `) ? it.split(' ')[1] : [])).sort();

test.each(seeds)('seed %d does no worse with the module than without', async (seed) => {
  const plan = planOf(seed);
  const [bare, ours] = await Promise.all([stopInMidWork(plan, true), stopInMidWork(plan, false)]);
  const steps = plan.chains.flatMap(({ first }) => stepsOf(first));
  // Whether these are answered is a race with the client's leaving, or with the interceptor's timer.
  const racing = plan.chains
    .filter(({ first, clientLeaves }) => clientLeaves || first.interceptor === 'times out')
    .map(({ first }) => `answered ${first.id}`);
  const isSafe = (fact: string) =>
    ours.facts.includes(fact) || ours.leftInQueue.includes(fact.split(/[ !]/)[1]);
  const found = {
    exit: ours.exit,
    onlyOnBareNest: bare.facts.filter(
      (it) => /^(ended|recorded|answered|heard) /.test(it) && !racing.includes(it) && !isSafe(it),
    ),
    lost: steps.map(({ id }) => `ended ${id}`).filter((it) => !isSafe(it)),
    complaints: ours.output.match(/> CLOSED.*|ERROR \[Startup.*|^Node\.js v.*/gm),
    ended: idsAfter('ended', ours.facts),
  };
  const right = {
    exit: 'SIGTERM',
    onlyOnBareNest: [],
    lost: [],
    complaints: null,
    ended: idsAfter('began', ours.facts),
  };
  try {
    expect(found).toEqual(right);
  } catch (error) {
    error.message += `\n${JSON.stringify(plan)}\n${ours.output}`;
    throw error;
  }
});

import { describe, expect, jest, test } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { randomUUID } from 'node:crypto';
import { nestMajor } from '../../support/app.js';
import { until } from '../../support/gates.js';
import { freePort, takenPort } from '../../support/network.js';
import { nodeFlags, runCommand, runProgram } from '../../support/process.js';
import { clientOptions, mockKafka, mockSqs, producerOf } from './producers.js';
import { faultyLink, redis } from './stores.js';

jest.setTimeout(90_000);
Logger.overrideLogger(false);

const { RABBITMQ_URL, NATS_URL, MQTT_URL, REDIS_URL } = process.env as Record<string, string>;

/** `keeps`: the broker keeps work while nobody takes it. `alone`: one replica runs at a time. */
const SOURCES = {
  rabbitmq: { url: RABBITMQ_URL, label: 'RabbitMQ', keeps: true },
  'rabbitmq-ack': { url: RABBITMQ_URL, label: 'RabbitMQ', keeps: true },
  nats: { url: NATS_URL, label: 'NATS' },
  'mqtt-shared': { url: MQTT_URL, label: 'MQTT' },
  'mqtt-persistent': { url: MQTT_URL, label: 'MQTT', keeps: true, alone: true },
  redis: { url: REDIS_URL, label: 'Redis' },
  grpc: { label: 'gRPC' },
  kafka: { label: 'Kafka', keeps: true, alone: true },
  bullmq: { url: REDIS_URL, label: 'BullMQ', keeps: true },
  bull: { url: REDIS_URL, label: 'Bull', keeps: true },
  golevelup: { url: RABBITMQ_URL, label: 'RabbitMQ', keeps: true },
  // Release 5.7, which needs Nest 11.
  ...(nestMajor === 11 && {
    'golevelup-oldest': { url: RABBITMQ_URL, label: 'RabbitMQ', keeps: true },
  }),
  sqs: { label: 'SQS', keeps: true },
};

const idsOf = (programs, word: string): number[] =>
  programs
    .flatMap(({ said }) => said.filter((line) => line.startsWith(`${word} `)))
    .map((line) => Number(line.split(' ')[1]))
    .sort((a, b) => a - b);

const upTo = (count: number) => Array.from({ length: count }, (_, id) => id);
const complaintsOf = ({ output }) => output.match(/ERROR \[Startup.*|Unhandled.*|FAILED.*/g);

async function deployment(SOURCE: string, replicas = 1) {
  const given = SOURCES[SOURCE];
  const NAME = `t${randomUUID().slice(0, 8)}`;
  const kafka = SOURCE === 'kafka' ? await mockKafka() : undefined;
  const sqs = SOURCE === 'sqs' ? await mockSqs() : undefined;
  const urls: string[] = [];
  while (urls.length < replicas)
    urls.push(given.url ?? kafka?.url ?? sqs?.url ?? `grpc://127.0.0.1:${await freePort()}`);
  const run = (env = {}, options = {}, index = 0) =>
    runProgram('.build/programs/consumer.js', [], {
      SOURCE,
      NAME,
      MODE: 'launcher',
      URL: urls[index],
      OPTIONS: JSON.stringify(options),
      ...env,
    });
  const ready = async (...args: Parameters<typeof run>) => {
    let program = run(...args);
    // On the mock cluster a group can fail to form. That is before anything under test.
    if (
      kafka &&
      !(await until(() => program.said.includes('ready'), 20_000).then(
        () => true,
        () => false,
      ))
    ) {
      // Not through the console, which Jest holds back until the file has ended.
      process.stderr.write(
        `RESTART on Nest ${nestMajor}: the Kafka mock formed no group in 20 s. The consumer had printed:\n${program.output}\n`,
      );
      await program.stop('SIGKILL');
      program = run(...args);
    }
    await program.prints('> ready');
    return program;
  };
  return { NAME, kafka, run, ready, send: sqs?.send ?? (await producerOf(SOURCE, urls, NAME)) };
}

const all = Object.entries<any>(SOURCES);
// These use none of Nest's transports, so on Nest 11 they get one stop and one held start.
const LIBRARIES = ['bullmq', 'bull', 'golevelup', 'sqs'];
const inFull = all.filter(([name]) => nestMajor === 12 || !LIBRARIES.includes(name));
/** A standalone microservice is made in the same way whatever its transport. */
const STANDALONE = nestMajor === 12 ? ['rabbitmq', 'nats', 'grpc', 'bullmq'] : ['rabbitmq'];

describe.each(all)('%s', (SOURCE, { keeps, alone }) => {
  test.each(STANDALONE.includes(SOURCE) ? ['launcher', 'standalone'] : ['launcher'])(
    '%s: stops at 20 and at 100 a second lose nothing',
    async (MODE) => {
      const { ready, send } = await deployment(SOURCE, 3);
      const replicas = await Promise.all(upTo(alone ? 1 : 3).map((at) => ready({ MODE }, {}, at)));
      const sent: Array<Promise<unknown>> = [];
      for (const [index, rate] of [20, 100].entries()) {
        const replica = replicas[index];
        const before = replica.said.length;
        const load = setInterval(() => {
          if (sent.length < 600) sent.push(send(sent.length).then(() => 'ok', String));
        }, 1000 / rate);
        try {
          await until(() => replica.said.length >= before + 6);
          expect([await replica.stop(), complaintsOf(replica)]).toEqual([
            MODE === 'launcher' ? 0 : 'SIGTERM',
            null,
          ]);
        } finally {
          clearInterval(load);
        }
        if (alone) replicas.push(await ready({ MODE }));
      }
      // Redis gives each replica every message, so the one that is left has them all.
      const counted = SOURCE === 'redis' ? replicas.slice(2) : replicas;
      await until(() => new Set(idsOf(counted, 'done')).size === sent.length, 40_000).catch(
        () => {},
      );
      const done = idsOf(counted, 'done');
      expect(SOURCE === 'mqtt-persistent' ? [...new Set(done)] : done).toEqual(upTo(sent.length));
      expect(idsOf(replicas, 'done')).toEqual(idsOf(replicas, 'took'));
      expect(new Set(await Promise.all(sent))).toEqual(new Set(['ok']));
      expect(replicas.map(complaintsOf)).toEqual([null, null, null]);
    },
  );

  test('with holdIntake nothing is taken before the runners end, nor by a failed start', async () => {
    const { run, ready, send } = await deployment(SOURCE);
    // The broker learns of the session.
    if (SOURCE === 'mqtt-persistent') await (await ready()).stop();
    const hold = { holdIntake: true };
    if (keeps) await send(0);
    const failing = run({ MODE: 'hybrid', RUNNER: 'fails' }, hold);
    await failing.prints('> migrating');
    expect([await failing.stop('SIGWINCH'), failing.said]).toEqual([1, ['migrating']]);
    const program = run({ MODE: 'hybrid', RUNNER: 'waits' }, hold);
    await program.prints('> migrating');
    await send(2).catch(() => {});
    program.child.kill('SIGWINCH');
    await program.prints('> ready');
    await until(async () => {
      if (!keeps) await send(4).catch(() => {});
      return idsOf([program], 'done').length >= 2;
    }, 40_000);
    expect(program.said.slice(0, 2)).toEqual(['migrating', 'migrated']);
    expect(idsOf([program], 'done').slice(0, 2)).toEqual(keeps ? [0, 2] : [4, 4]);
    expect(program.output).not.toContain('holdIntake');
  });
});

describe.each(inFull)('%s', (SOURCE, { label }) => {
  test('without it, early work earns one warning; a handler that hangs is cut and named', async () => {
    const { run, ready, send, NAME } = await deployment(SOURCE);
    const env = { RUNNER: 'waits', HANG: '1', EARLY: '1' };
    const program = run(env, { shutdown: { drainTimeout: 500 } });
    await program.prints('> migrating');
    for (const id of [0, 2]) void send(id).catch(() => {});
    await program.prints('> took');
    program.child.kill('SIGWINCH');
    await program.prints('> ready');
    expect(await program.stop()).toBe(1);
    expect(program.output.match(/Work came from .*holdIntake/g)).toEqual([
      expect.stringContaining(label),
    ]);
    const name =
      {
        grpc: 'Work.Unary',
        bull: 'job send',
        bullmq: 'job send',
        golevelup: 'Inbox.event',
        'golevelup-oldest': 'Inbox.event',
        sqs: NAME,
      }[SOURCE] ?? `${NAME}-event`;
    expect(complaintsOf(program)).toEqual([expect.stringMatching(`${label}.*timed out.*${name}`)]);
    if (SOURCE === 'rabbitmq-ack') await (await ready()).prints('> done 0');
  });
});

const onBrokers = inFull.filter(([name, { url }]) => url ?? name === 'kafka');

describe.each(onBrokers)('%s', (SOURCE, { label, ...given }) => {
  // A cut is for the broker's client to notice, which is the same on both majors.
  test.each(nestMajor === 11 ? ['silence'] : ['silence', 'cut'])(
    'after a %s of the broker the stop ends, names it and exits 1',
    async (fault) => {
      const { ready, send, kafka } = await deployment(SOURCE);
      const link = kafka ?? (await faultyLink(given.url));
      const program = await ready({ URL: link.url }, { shutdown: { drainTimeout: 500 } });
      await send(0);
      await program.prints('> took 0');
      link[fault]();
      expect(await program.stop()).toBe(1);
      expect(program.output).toMatch(new RegExp(`ERROR .Startup. ${label} `));
    },
  );
});

describe.each(['rabbitmq', 'nats', 'mqtt-shared', 'redis'])('%s', (SOURCE) => {
  const given = SOURCES[SOURCE];

  test('an emit() that nobody waits for is delivered, or counted', async () => {
    const { ready, NAME } = await deployment(SOURCE);
    const consumer = await ready();
    const emit = (url) =>
      runProgram('.build/programs/emitter.js', [], {
        NAME,
        CLIENT: JSON.stringify(clientOptions(SOURCE, url, NAME)),
      });
    expect(await emit(given.url).exited).toBe(0);
    await until(() => idsOf([consumer], 'done').length === 2);
    const lost = emit(given.url.replace(/\d+$/, String(await freePort())));
    await lost.exited;
    expect(lost.output).toMatch(
      /Client EVENTS.*(could not deliver \d event|\d events? undelivered)/,
    );
  });
});

test.each([
  ['launcher', 20],
  ['standalone', 100],
])('scheduled jobs, %s at %d a second: every one that began ends', async (MODE, rate) => {
  const env = { SOURCE: 'schedule', NAME: 'jobs', URL: REDIS_URL, MODE, RATE: String(rate) };
  const program = runProgram('.build/programs/consumer.js', [], env);
  await program.prints('> done 20');
  await program.stop();
  expect(idsOf([program], 'done')).toEqual(idsOf([program], 'took'));
  expect(complaintsOf(program)).toBeNull();
});

test('with holdIntake, a plain processor keeps a launch with web: false up as a worker', async () => {
  const NAME = randomUUID();
  const env = { SOURCE: 'bullmq', NAME, URL: REDIS_URL, MODE: 'launcher', WORKER: '1' };
  const program = runProgram('.build/programs/consumer.js', [], {
    ...env,
    OPTIONS: '{"holdIntake":true}',
  });
  await program.prints('> ready');
  await (
    await producerOf('bullmq', [REDIS_URL], NAME)
  )(1);
  await program.prints('> done 1');
  expect(await program.stop()).toBe(0);
});

test.each(['command', 'repl'])(
  'with intake off, a %s beside a server sends, and takes no job',
  async (kind) => {
    const NAME = randomUUID();
    const env = {
      NAME,
      REDIS_PORT: new URL(REDIS_URL).port,
      PROBES_PORT: (await takenPort()).port,
    };
    const command = [
      process.execPath,
      ...nodeFlags,
      '.build/programs/command.js',
      ...(kind === 'repl' ? [kind] : []),
    ];
    const program = runCommand(command, { ...env, STARTUP_INTAKE: 'false' }, { stdio: 'pipe' });
    if (kind === 'repl') program.child.stdin.write('await get(Send).run()\n');
    await program.prints('sent; the worker is idle');
    expect(await (kind === 'repl' ? program.stop() : program.exited)).toBe(
      kind === 'repl' ? 'SIGTERM' : 0,
    );
    expect([await redis().llen(`bull:${NAME}:wait`), complaintsOf(program)]).toEqual([1, null]);
  },
);

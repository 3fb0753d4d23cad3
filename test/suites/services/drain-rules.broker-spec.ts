import { credentials, makeClientConstructor } from '@grpc/grpc-js';
import { describe, expect, jest, test } from '@jest/globals';
import * as NestBull from '@nestjs/bull';
import { BullModule, getQueueToken, OnWorkerEvent, Processor, WorkerHost } from '@nestjs/bullmq';
import { Controller } from '@nestjs/common';
import { Ctx, EventPattern, Payload, RpcException, Transport } from '@nestjs/microservices';
import * as bullmq6 from 'bullmq';
import * as bullmq5 from 'bullmq5';
import health from 'grpc-health-check';
import kafkajs from 'kafkajs';
import { connectAsync } from 'mqtt';
import { StartupService } from 'nestjs-startup';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { beginDrain, create, problemsIn, start } from '../../support/app.js';
import { onCleanup, tempFolder } from '../../support/cleanup.js';
import { gate, settle, until } from '../../support/gates.js';
import { freePort, slowLink } from '../../support/network.js';
import { runCommand } from '../../support/process.js';
import { clientOptions, mockKafka, producerOf } from './producers.js';
import { findProgram } from './servers.mjs';
import { faultyLink, redis, REDIS_URL } from './stores.js';

jest.setTimeout(90_000);

const { RABBITMQ_URL, MQTT_URL } = process.env as Record<string, string>;
const connection = { host: '127.0.0.1', port: Number(new URL(REDIS_URL).port) };
const newName = () => `t${randomUUID().slice(0, 8)}`;

async function serving(controllers: any[], microservice) {
  const created = await create({ controllers });
  await created.app.init();
  const server = created.app.connectMicroservice(microservice);
  await server.listen();
  return { ...created, server };
}

/** Stops a queue that has a backlog, 2 ms away from Redis, and counts the jobs left locked. */
async function lockedAfterBusyStop(contentsOf: (name, at, handle) => any) {
  const [name, busy] = [newName(), gate()];
  const at = { ...connection, port: await slowLink(connection.port, { latency: 1 }) };
  let count = 0;
  const handle = async () => {
    if (++count === 50) busy.open();
  };
  const { app, logs } = await start(contentsOf(name, at, handle));
  const jobs = Array.from({ length: 1500 }, () => ({ name: 'send', data: {} }));
  await Promise.all([app.get(getQueueToken(name)).addBulk(jobs), busy.pass()]);
  await app.close();
  expect([count < jobs.length, problemsIn(logs)]).toEqual([true, []]);
  return redis().llen(`bull:${name}:active`);
}

describe('Bull', () => {
  function contentsOf(name: string, at, handle) {
    @NestBull.Processor(name)
    class Jobs {
      @NestBull.Process({ name: 'send', concurrency: 20 }) send() {
        return handle();
      }
    }
    return { imports: [NestBull.BullModule.registerQueue({ name, redis: at })], providers: [Jobs] };
  }

  /** An app that waits for jobs from a Redis of its own. */
  async function idleApp(...settings: string[]) {
    const [name, port, handle] = [newName(), await freePort(), jest.fn()];
    const args = ['--bind', '127.0.0.1', '--port', `${port}`, '--save', '', ...settings];
    const server = runCommand([findProgram('redis-server', 'redis-server'), ...args]);
    await server.prints('Ready to accept connections');
    const admin = redis(`redis://127.0.0.1:${port}`);
    const started = await start(contentsOf(name, { ...connection, port }, handle));
    const isWaiting = async () => (await admin.info('clients')).includes('blocked_clients:1');
    await until(isWaiting);
    const queue = started.app.get(getQueueToken(name));
    return { ...started, name, server, admin, queue, handle, isWaiting };
  }

  /** Bull disconnects if QUIT has no answer in 500 ms, which a busy machine must not decide. */
  function stopBullsClock() {
    const { setTimeout } = globalThis;
    const slowed: any = (callback, ms, ...args) =>
      setTimeout(callback, ms === 500 ? 60_000 : ms, ...args);
    const spy = jest.spyOn(globalThis, 'setTimeout').mockImplementation(slowed);
    onCleanup(() => spy.mockRestore());
  }

  test('leaves no job locked that it had fetched ahead', async () => {
    expect(await lockedAfterBusyStop(contentsOf)).toBe(0);
  });

  test('runs a job that Redis hands out in the instant of the pause', async () => {
    const { app, logs, name, server, admin, queue, handle } = await idleApp();
    stopBullsClock();
    // A frozen Redis reads the job and the pause in one turn, as a busy one may.
    server.child.kill('SIGSTOP');
    const added = queue.add('send', {});
    const closing = await beginDrain(app);
    await until(() => queue.isPaused(true));
    await settle();
    server.child.kill('SIGCONT');
    await Promise.all([added, closing.done]);
    expect(await admin.llen(`bull:${name}:active`)).toBe(0);
    expect([handle.mock.calls.length, problemsIn(logs)]).toEqual([1, []]);
  });

  test('ends its reads without dropping them', async () => {
    const { app, logs, admin } = await idleApp();
    stopBullsClock();
    await app.close();
    expect(await admin.info('commandstats')).toContain('brpoplpush:calls=20,');
    expect(problemsIn(logs)).toEqual([]);
  });

  test('sends nothing after QUIT, which Redis may answer with a reset', async () => {
    const { app, queue } = await idleApp();
    const send = jest.spyOn(queue.client, 'sendCommand');
    await app.close();
    expect(send.mock.calls.at(-1)![0]).toMatchObject({ name: 'quit' });
  });

  test('ends its reads on a new connection, whose id has not arrived yet', async () => {
    const { app, logs, admin, queue, isWaiting } = await idleApp();
    queue.bclient.once('ready', () => queue.bclient.stream.pause());
    await queue.pause(true, true);
    await admin.config('RESETSTAT');
    await queue.resume(true);
    await until(isWaiting);
    stopBullsClock();
    const closing = await beginDrain(app);
    await until(() => queue.isPaused(true));
    await settle();
    queue.bclient.stream.resume();
    await closing.done;
    expect(await admin.info('commandstats')).toContain('brpoplpush:calls=20,');
    expect(problemsIn(logs)).toEqual([]);
  });

  test.each(['client|id', 'client|unblock'])('pauses where Redis refuses %s', async (command) => {
    const user = ['--user', 'default', 'on', 'nopass', '~*', '&*', '+@all', `-${command}`];
    const { app, logs, admin, isWaiting } = await idleApp(...user);
    await app.close();
    await until(async () => !(await isWaiting()));
    expect(await admin.call('ACL', 'LOG')).toContainEqual(expect.arrayContaining([command]));
    expect(problemsIn(logs)).toEqual([]);
  });
});

describe.each<[string, any]>([
  ['6', bullmq6],
  ['5.41', bullmq5],
])('BullMQ %s', (_, library) => {
  function contentsOf(
    name: string,
    at,
    handle,
    onCompleted = (_job): unknown => undefined,
    options = {},
  ) {
    [BullModule.workerClass, BullModule.queueClass] = [library.Worker, library.Queue];
    @Processor(name, { concurrency: 20, ...options })
    class Jobs extends WorkerHost {
      process() {
        return handle(this.worker);
      }
      @OnWorkerEvent('completed') completed(job) {
        return onCompleted(job);
      }
    }
    return { imports: [BullModule.registerQueue({ name, connection: at })], providers: [Jobs] };
  }

  test('leaves no job locked that it had fetched ahead', async () => {
    expect(await lockedAfterBusyStop(contentsOf)).toBe(0);
  });

  test('a listener of completed can still use its job', async () => {
    const [name, slow, listener] = [newName(), gate(), gate()];
    const states: string[] = [];
    const { app } = await start(
      contentsOf(name, connection, slow.pass, async (job) => {
        await listener.pass();
        states.push(await job.getState());
      }),
    );
    await app.get(getQueueToken(name)).add('send', {});
    await slow.reached;
    const closing = await beginDrain(app);
    slow.open();
    await listener.reached;
    await redis().ping();
    listener.open();
    await closing.done;
    expect(states).toEqual(['completed']);
  });

  test('a rate limit that begins in the drain is not waited out', async () => {
    const [name, slow] = [newName(), gate()];
    const handle = async (worker) => {
      await slow.pass();
      await worker.rateLimit(600_000);
      throw library.Worker.RateLimitError();
    };
    const limiter = { max: 100, duration: 1000 };
    const { app, logs } = await start(contentsOf(name, connection, handle, undefined, { limiter }));
    await app.get(getQueueToken(name)).add('send', {});
    await slow.reached;
    const closing = await beginDrain(app);
    slow.open();
    await closing.done;
    expect([problemsIn(logs), await redis().llen(`bull:${name}:wait`)]).toEqual([[], 1]);
  });
});

test('RabbitMQ takes an acknowledgement from track() and from a destroy hook', async () => {
  const [name, slow] = [newName(), gate()];
  const [acks, acknowledged] = [[] as Array<() => void>, [] as number[]];
  @Controller()
  class Inbox {
    constructor(private readonly startup: StartupService) {}
    @EventPattern(`${name}-event`) take(@Payload() { id }: any, @Ctx() context: any) {
      const ack = () => (context.getChannelRef().ack(context.getMessage()), acknowledged.push(id));
      if (id === 0) void this.startup.track('save', () => slow.pass().then(ack));
      else acks.push(ack);
    }
    onModuleDestroy() {
      acks[0]();
    }
  }
  const { transport, options } = clientOptions('rabbitmq', RABBITMQ_URL, name);
  const { app, logs } = await serving([Inbox], {
    transport,
    options: { ...options, noAck: false },
  });
  const send = await producerOf('rabbitmq', [RABBITMQ_URL], name);
  await Promise.all([send(0), send(2), slow.reached, until(() => acks.length > 0)]);
  const closing = await beginDrain(app);
  const observer = await (await import('amqplib')).connect(RABBITMQ_URL);
  onCleanup(() => observer.close());
  const channel = await observer.createChannel();
  await until(async () => (await channel.checkQueue(name)).consumerCount === 0);
  slow.open();
  await closing.done;
  const { messageCount } = await channel.checkQueue(name);
  expect([acknowledged, messageCount, problemsIn(logs)]).toEqual([[0, 2], 0, []]);
});

describe('Kafka', () => {
  async function consuming(handle, run = {}, onDestroy = (): unknown => undefined) {
    const [topic, { url }] = [newName(), await mockKafka()];
    const client = { brokers: [new URL(url).host], logLevel: 0 };
    const kafka = new kafkajs.Kafka(client);
    const producer = kafka.producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner });
    await producer.connect();
    onCleanup(() => producer.disconnect());
    const send = () => producer.send({ topic, messages: [{ partition: 0, value: '1' }] });
    await send();
    @Controller()
    class Orders {
      @EventPattern(topic) created(@Ctx() context: any) {
        return handle(context);
      }
      onModuleDestroy() {
        return onDestroy();
      }
    }
    const timing = { maxWaitTimeInMs: 100, sessionTimeout: 4000, heartbeatInterval: 500 };
    const consumer = { groupId: topic, retry: { retries: 1 }, ...timing };
    const options = { client, consumer, subscribe: { fromBeginning: true }, run };
    const served = await serving([Orders], { transport: Transport.KAFKA, options });
    const stored = async () => {
      const admin = kafka.admin();
      onCleanup(() => admin.disconnect());
      const [{ partitions }] = await admin.fetchOffsets({
        groupId: `${topic}-server`,
        topics: [topic],
      });
      return partitions.find(({ partition }) => partition === 0)!.offset;
    };
    return { ...served, send, stored, consumer: served.server.unwrap<any>()[1] };
  }

  test('stores a commit that a handler makes during the drain', async () => {
    const slow = gate();
    const commit = async (context) => {
      await slow.pass();
      const offset = { topic: context.getTopic(), partition: 0, offset: '1' };
      await context.getConsumer().commitOffsets([offset]);
    };
    const { app, stored } = await consuming(commit, { autoCommit: false });
    await slow.reached;
    const closing = await beginDrain(app);
    slow.open();
    await closing.done;
    expect(await stored()).toBe('1');
  });

  test('a consumer that restarts after the drain takes no message, and commits none', async () => {
    const [destroying, log] = [gate(), [] as string[]];
    const handle = () => {
      if (!log.includes('crashed')) throw new RpcException('a passing fault');
      log.push('handled');
    };
    const { app, consumer, stored } = await consuming(handle, {}, destroying.pass);
    await new Promise((resolve) => consumer.on(consumer.events.CRASH, resolve));
    log.push('crashed');
    const closing = await beginDrain(app);
    await new Promise((resolve) => consumer.on(consumer.events.END_BATCH_PROCESS, resolve));
    destroying.open();
    await closing.done;
    expect(log).toEqual(['crashed']);
    expect(Number(await stored())).toBeLessThan(1);
  });
});

test('MQTT 5 with no session expiry leaves its share to the other replica', async () => {
  const [topic, slow] = [newName(), gate()];
  @Controller()
  class Readings {
    @EventPattern(`$share/g/${topic}`) read(_data: any) {
      return slow.pass();
    }
  }
  const session = { protocolVersion: 5, clean: false, clientId: topic };
  const options = { url: MQTT_URL, subscribeOptions: { qos: 1 }, ...session };
  const { app, server } = await serving([Readings], { transport: Transport.MQTT, options });
  const roundTrip = () => server.unwrap<any>().unsubscribeAsync('round-trip');
  await roundTrip();
  const other = await connectAsync(MQTT_URL, { protocolVersion: 5 });
  onCleanup(() => other.endAsync());
  const send = () => other.publishAsync(topic, '1', { qos: 1 });
  await Promise.all([send(), slow.reached]);
  let received = 0;
  await other.on('message', () => received++).subscribeAsync(`$share/g/${topic}`, { qos: 1 });
  const closing = await beginDrain(app);
  await roundTrip();
  for (let count = 0; count < 10; count++) await send();
  await other.unsubscribeAsync('round-trip');
  slow.open();
  await closing.done;
  expect(received).toBe(10);
});

test('a subscription that NATS had refused is no failure of the stop', async () => {
  const [config, port] = [`${tempFolder()}/nats.conf`, await freePort()];
  const user = '{ user: app, password: app, permissions: { subscribe: { deny: secret } } }';
  writeFileSync(config, `listen: "127.0.0.1:${port}"\nauthorization { users: [${user}] }\n`);
  const nats = runCommand([findProgram('nats-server', 'nats-server'), '-c', config]);
  await nats.prints('Server is ready');
  @Controller()
  class Inbox {
    @EventPattern('secret') take(_data: any) {}
  }
  const options = { servers: [`127.0.0.1:${port}`], user: 'app', pass: 'app' };
  const { app, server, logs } = await serving([Inbox], { transport: Transport.NATS, options });
  await Promise.all([server.unwrap<any>().flush(), nats.prints('Subscription Violation')]);
  await app.close();
  expect(problemsIn(logs)).toEqual([]);
});

test.each(['watches its health', 'has gone silent'])(
  'gRPC stops cleanly though a peer %s',
  async (peer) => {
    const url = `127.0.0.1:${await freePort()}`;
    const onLoadPackageDefinition = (_, server) =>
      new health.HealthImplementation({ '': 'SERVING' }).addToServer(server);
    const options = { url, package: 'work', protoPath: 'test/fixtures/data/work.proto' };
    const { app, logs } = await serving([], {
      transport: Transport.GRPC,
      options: { ...options, onLoadPackageDefinition },
    });
    const link = await faultyLink(`grpc://${url}`);
    const Health = makeClientConstructor(health.service as any, 'Health');
    const client = new Health(new URL(link.url).host, credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
    });
    onCleanup(() => client.close());
    if (peer === 'has gone silent') {
      await new Promise((resolve) => client.Check({ service: '' }, resolve));
      link.silence();
    } else
      await once(
        client.Watch({ service: '' }).on('error', () => {}),
        'data',
      );
    await app.close();
    expect(logs.filter((line) => line.startsWith('error'))).toEqual([]);
  },
);

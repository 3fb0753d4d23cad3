import { expect, jest, test } from '@jest/globals';
import { SQSClient } from '@aws-sdk/client-sqs';
import * as bull from '@nestjs/bull';
import * as bullmq from '@nestjs/bullmq';
import { randomUUID } from 'node:crypto';
import { problemsIn, providerOf, start } from '../../support/app.js';
import { until } from '../../support/gates.js';
import { recordPatches } from '../../support/patches.js';
import { mockSqs } from './producers.js';

jest.setTimeout(60_000);

const { hostname: host, port } = new URL(process.env.REDIS_URL!);
const redis = { host, port: Number(port) };
const take = async () => {};

/** An app with one consumer of each library. */
const APPS = {
  bullmq(name) {
    @bullmq.Processor(name)
    class Jobs extends bullmq.WorkerHost {
      async process() {}
    }
    const queue = bullmq.BullModule.registerQueue({ name, connection: redis });
    return { imports: [queue], providers: [Jobs] };
  },
  bull: (name) => ({
    imports: [bull.BullModule.registerQueue({ name, redis })],
    providers: [
      providerOf('Jobs', [], { take }, { '': bull.Processor(name), take: bull.Process() }),
    ],
  }),
  // Jest can load these two, which are CommonJS, only once Nest has been loaded.
  async golevelup(queue) {
    const golevelup = await import('@golevelup/nestjs-rabbitmq');
    const subscribe = golevelup.RabbitSubscribe({ exchange: '', queue });
    return {
      imports: [golevelup.RabbitMQModule.forRoot({ uri: process.env.RABBITMQ_URL! })],
      providers: [providerOf('Inbox', [], { take }, { take: subscribe })],
    };
  },
  async sqs(name) {
    const { SqsConsumerEventHandler, SqsMessageHandler, SqsModule } =
      await import('@ssut/nestjs-sqs');
    const { url } = await mockSqs();
    const credentials = { accessKeyId: 'dummy', secretAccessKey: 'dummy' };
    const sqs = new SQSClient({ endpoint: url, region: 'local-1', credentials });
    // Left to itself, the library's last poll fails when the mock closes.
    const onError = SqsConsumerEventHandler(name, 'error');
    const consumer = { name, queueUrl: `${url}/0/${name}`, sqs, waitTimeSeconds: 1 };
    return {
      imports: [SqsModule.register({ consumers: [consumer] })],
      providers: [
        providerOf('Inbox', [], { take, onError() {} }, { take: SqsMessageHandler(name), onError }),
      ],
    };
  },
};

async function whenIdle(queue) {
  await queue.getJobCounts();
  await until(() => queue.clients.every((it) => it.status === 'ready'));
  await queue.getJobCounts();
}

/** Every other patch in these apps is on an object of the library, or of its client. */
const ON_NEST = /^(Nest|Testing|\w*(Injector|InstanceLoader|Scanner)\.)/;

test.each(Object.keys(APPS))('%s patches its library only while it is on', async (name: any) => {
  const patches = recordPatches();
  const runWith = async (options) => {
    patches.length = 0;
    const queue = randomUUID();
    const { app, logs } = await start(await APPS[name](queue), options);
    // By itself, Bull has an unhandled rejection if it is closed while it still connects.
    if (name === 'bull') await whenIdle(app.get(bull.getQueueToken(queue)));
    await app.close();
    return { patches: patches.filter((it) => !ON_NEST.test(it)), problems: problemsIn(logs) };
  };
  const on = await runWith({ integrations: { only: [name] } });
  expect(on.patches).not.toEqual([]);
  // The integration "clients" stays on, and it too must leave this library's queues alone.
  const integrations = { except: [name, 'http', 'gateways'] };
  const off = await runWith({ integrations });
  expect([off.patches.filter((it) => it !== 'MicroservicesModule.close'), off.problems]).toEqual([
    [],
    [],
  ]);
  expect((await runWith({ integrations, intake: false })).problems).toEqual([
    expect.stringContaining(`the integration "${name}" is switched off`),
  ]);
});

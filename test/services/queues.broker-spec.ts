import { describe, expect, jest, test } from '@jest/globals';
import * as NestBull from '@nestjs/bull';
import { BullModule, getQueueToken, Processor, WorkerHost } from '@nestjs/bullmq';
import * as bullmq6 from 'bullmq';
import * as bullmq5 from 'bullmq5';
import { ApplicationRunner, PreDestroy } from 'nestjs-startup';
import { randomUUID } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { beginDrain, create, problemsIn, providerOf, start } from '../support/app.js';
import { tempFolder } from '../support/cleanup.js';
import { gate, never, outlast, until } from '../support/gates.js';
import { redis, REDIS_URL } from './stores.js';

jest.setTimeout(60_000);

const connection = { host: '127.0.0.1', port: Number(new URL(REDIS_URL).port) };
const use = (library) =>
  ([BullModule.workerClass, BullModule.queueClass] = [library.Worker, library.Queue]);
const countsOf = (name: string) =>
  Promise.all(['wait', 'active'].map((it) => redis().llen(`bull:${name}:${it}`)));
const BRIEF = { shutdown: { drainTimeout: 300 } };

const QUEUES: Array<[string, (name: string, processor: any) => any]> = [
  [
    'BullMQ 6',
    (name, it) => (use(bullmq6), BullModule.registerQueue({ name, connection, processors: [it] })),
  ],
  [
    'BullMQ 5.41',
    (name, it) => (use(bullmq5), BullModule.registerQueue({ name, connection, processors: [it] })),
  ],
  [
    'Bull',
    (name, it) => NestBull.BullModule.registerQueue({ name, redis: connection, processors: [it] }),
  ],
];

describe.each(QUEUES)('%s, with the processors of registerQueue', (library, register) => {
  const add = (app, name: string) =>
    app.get(getQueueToken(name)).add(...(library === 'Bull' ? [{}] : ['send', {}]));

  test('waits for the runners, and finishes its job before providers close', async () => {
    const [name, job, log] = [randomUUID(), gate(), [] as string[]];
    const handle = async () => {
      log.push('began');
      await job.pass();
      log.push('ended');
    };
    const migrate = async () => {
      await add(app, name);
      await outlast(300);
      log.push('migrated');
    };
    const Db = providerOf(
      'Db',
      [],
      { migrate, close: () => void log.push('closed') },
      { migrate: ApplicationRunner(), close: PreDestroy() },
    );
    const { app, logs } = await create(
      { imports: [register(name, handle)], providers: [Db] },
      { holdIntake: true },
    );
    await Promise.all([app.init(), job.reached]);
    const closing = await beginDrain(app);
    job.open();
    await closing.done;
    expect([log, problemsIn(logs)]).toEqual([['migrated', 'began', 'ended', 'closed'], []]);
  });

  test('takes nothing with intake off', async () => {
    const name = randomUUID();
    const { app } = await start({ imports: [register(name, never)] }, { intake: false });
    await add(app, name);
    await outlast(300);
    await app.close();
    expect(await countsOf(name)).toEqual([1, 0]);
  });

  test('a job that overruns is named, and put back', async () => {
    const [name, job] = [randomUUID(), gate()];
    const { app, logs } = await start(
      { imports: [register(name, job.pass)] },
      { holdIntake: true, ...BRIEF },
    );
    await Promise.all([add(app, name), job.reached]);
    await app.close();
    expect(await countsOf(name)).toEqual([1, 0]);
    expect(problemsIn(logs)).toEqual([
      expect.stringMatching(/^error: Bull.*timed out.*1 job unfinished/),
    ]);
  });
});

test('a job of BullMQ that overruns has its signal aborted before providers close', async () => {
  use(bullmq6);
  const [name, job, log] = [randomUUID(), gate(), [] as string[]];
  @Processor(name)
  class Jobs extends WorkerHost {
    process(_job, _token, signal: AbortSignal) {
      signal.addEventListener('abort', () => log.push('told'));
      return job.pass();
    }
    @PreDestroy() close() {
      log.push('closed');
    }
  }
  const { app } = await start(
    { imports: [BullModule.registerQueue({ name, connection })], providers: [Jobs] },
    BRIEF,
  );
  await Promise.all([app.get(getQueueToken(name)).add('send', {}), job.reached]);
  await app.close();
  expect([log, await countsOf(name)]).toEqual([
    ['told', 'closed'],
    [1, 0],
  ]);
});

test('a sandboxed job that overruns is put back, and its process is ended', async () => {
  const [name, file] = [randomUUID(), `${tempFolder()}/job.cjs`];
  writeFileSync(
    file,
    `module.exports = () => new Promise(() => require('fs').writeFileSync(__filename + '.pid', String(process.pid)));`,
  );
  const { app } = await start(
    { imports: [QUEUES[0][1](name, file)] },
    { holdIntake: true, ...BRIEF },
  );
  await app.get(getQueueToken(name)).add('send', {});
  const pid = () => existsSync(`${file}.pid`) && readFileSync(`${file}.pid`, 'utf8');
  await until(pid);
  await app.close();
  await until(() => !existsSync(`/proc/${pid()}`));
  expect(await countsOf(name)).toEqual([1, 0]);
});

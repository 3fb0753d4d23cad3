import { describe, expect, jest, test } from '@jest/globals';
import * as NestBull from '@nestjs/bull';
import { BullModule, getQueueToken, Processor, WorkerHost } from '@nestjs/bullmq';
import { Scope } from '@nestjs/common';
import * as bullmq6 from 'bullmq';
import * as oldest from 'bullmq-oldest';
import * as bullmq5 from 'bullmq5';
import { ApplicationRunner, PreDestroy, SmartLifecycle, StartupService } from 'nestjs-startup';
import { randomUUID } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { beginDrain, create, problemsIn, providerOf, start } from '../../support/app.js';
import { onCleanup, tempFolder } from '../../support/cleanup.js';
import { aborted, gate, never, outlast, until } from '../../support/gates.js';
import { faultyLink, redis, REDIS_URL } from './stores.js';

jest.setTimeout(60_000);

const connection = { host: '127.0.0.1', port: Number(new URL(REDIS_URL).port) };
const use = (library) =>
  ([BullModule.workerClass, BullModule.queueClass] = [library.Worker, library.Queue]);
const countsOf = (name: string) =>
  Promise.all(['wait', 'active'].map((it) => redis().llen(`bull:${name}:${it}`)));
const BRIEF = { shutdown: { drainTimeout: 300 } };

const LOCK_DURATION = 3000;

const onBullMq = (library) => (name: string, callback) => {
  use(library);
  const code = typeof callback === 'string' ? { path: callback } : { callback };
  const processors = [{ ...code, lockDuration: LOCK_DURATION, skipStalledCheck: true }];
  return BullModule.registerQueue({ name, connection, processors });
};
const onBull = (name: string, it, settings = {}) =>
  NestBull.BullModule.registerQueue({ name, redis: connection, processors: [it], settings });

const QUEUES: Array<[string, (name: string, processor: any) => any]> = [
  ['BullMQ 6', onBullMq(bullmq6)],
  ['BullMQ 5.41', onBullMq(bullmq5)],
  ['BullMQ 5.0', onBullMq(oldest)],
  ['Bull', (name, it) => onBull(name, it, { lockDuration: LOCK_DURATION })],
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

  /** Starts an app whose one job is running `handle`. `count` reads a list or a set of its queue. */
  async function running(handle: (job, startup: StartupService) => unknown, options = {}) {
    const [name, began] = [randomUUID(), gate()];
    const processor = (job) => (void began.pass(), handle(job, started.startup));
    const started = await start(
      { imports: [register(name, processor)] },
      { holdIntake: true, ...options },
    );
    const [{ id }] = await Promise.all([add(started.app, name), began.reached]);
    const client = redis();
    const count = (set: string) => client.zcard(`bull:${name}:${set}`);
    /** BullMQ 5.0 can put a job back only as a delayed one that is due. */
    const isBack = async () => (await client.llen(`bull:${name}:wait`)) + (await count('delayed'));
    return { ...started, name, client, count, isBack, key: `bull:${name}:${id}` };
  }

  test('a job that overruns is named, keeps its lock after close(), and is then completed', async () => {
    const job = gate();
    const { app, logs, name, client, count, key } = await running(job.pass, BRIEF);
    await app.close();
    expect(problemsIn(logs)[0]).toMatch(
      /^error: Bull.*timed out.*1 job unfinished.*keeps its lock/,
    );
    let timeLeft = Infinity;
    const isRenewed = async () => timeLeft < (timeLeft = await client.pttl(`${key}:lock`));
    await until(isRenewed);
    expect(await countsOf(name)).toEqual([0, 1]);
    job.open();
    await until(() => count('completed'));
  });

  test('a job that throws after close() goes back, and is no failure', async () => {
    const job = gate();
    const handle = () => job.pass().then(() => Promise.reject(new Error('The pool has ended.')));
    const { app, logs, count, isBack } = await running(handle, BRIEF);
    await app.close();
    job.open();
    await until(isBack);
    expect(await count('failed')).toBe(0);
    expect(logs.at(-1)).toMatch(/^log: The stop has interrupted .* goes back: The pool has ended/);
  });

  test("a job that ends on StartupService's signal goes back", async () => {
    const { app, logs, count, isBack } = await running((_, { signal }) =>
      setTimeout(60_000, undefined, { signal }),
    );
    await app.close();
    expect([await isBack(), await count('failed'), problemsIn(logs)]).toEqual([1, 0, []]);
  });

  test('a job that fails by itself in the drain is failed, as at any other time', async () => {
    const { app, logs, count, isBack } = await running(async (_, { signal }) => {
      await aborted(signal);
      await outlast(200); // By now the worker has paused.
      throw new Error('No such address.');
    });
    await app.close();
    expect([await isBack(), await count('failed'), problemsIn(logs)]).toEqual([0, 1, []]);
  });
});

test('a job of Bull that overruns its own timeout after a cut is failed, since its code goes on', async () => {
  const [name, job, client] = [randomUUID(), gate(), redis()];
  onCleanup(job.open);
  const { app } = await start({ imports: [onBull(name, job.pass)] }, BRIEF);
  await Promise.all([app.get(getQueueToken(name)).add({}, { timeout: 1500 }), job.reached]);
  await app.close();
  await until(() => client.zcard(`bull:${name}:failed`));
  expect(await countsOf(name)).toEqual([0, 0]);
});

test('the search for leaks, which blocks the thread, waits for a job that outlasts its app', async () => {
  const [name, job] = [randomUUID(), gate()];
  class Metrics {
    server = createServer().listen(0, '127.0.0.1');
  }
  const { app, logs } = await start(
    { imports: [onBull(name, job.pass)], providers: [Metrics] },
    BRIEF,
  );
  const { server } = app.get(Metrics);
  onCleanup(() => void server.close());
  await Promise.all([app.get(getQueueToken(name)).add({}), job.reached]);
  await app.close();
  const isNamed = () => logs.some((it) => /process alive.*Metrics/s.test(it));
  await outlast(1500);
  expect(isNamed()).toBe(false);
  job.open();
  await until(isNamed);
});

/** Starts an app whose one job is running `handle`, and gives what emits that job's events. */
const WITH_EVENTS: Array<[string, (handle: () => Promise<unknown>, port?: number) => any]> = [
  [
    'BullMQ',
    async (handle, port = connection.port) => {
      use(bullmq6);
      const name = randomUUID();
      @Processor(name)
      class Jobs extends WorkerHost {
        process() {
          return handle();
        }
      }
      const queue = BullModule.registerQueue({ name, connection: { ...connection, port } });
      const started = await start({ imports: [queue], providers: [Jobs] }, BRIEF);
      await started.app.get(getQueueToken(name)).add('send', {});
      return { ...started, emitter: started.app.get(Jobs).worker };
    },
  ],
  [
    'Bull',
    async (handle, port = connection.port) => {
      const name = randomUUID();
      const options = { name, redis: { ...connection, port }, processors: [handle] };
      const started = await start({ imports: [NestBull.BullModule.registerQueue(options)] }, BRIEF);
      const emitter = started.app.get(getQueueToken(name));
      await emitter.add({});
      return { ...started, emitter };
    },
  ],
];

describe.each(WITH_EVENTS)('a job of %s that ends after close()', (_, startWith) => {
  test('may have a listener that fails, which is logged and ends no process', async () => {
    const job = gate();
    const { app, logs, emitter } = await startWith(job.pass);
    emitter.on('completed', () => Promise.reject(new Error('The pool has ended.')));
    await job.reached;
    await app.close();
    logs.length = 0;
    job.open();
    await until(() => problemsIn(logs).length > 0);
    expect(logs.at(-1)).toMatch(/^error: A listener of completed on .*: The pool has ended/);
  });

  test('is named with its id if Redis does not confirm that it is back', async () => {
    const [job, link] = [gate(), await faultyLink(REDIS_URL)];
    const handle = () => job.pass().then(() => Promise.reject(new Error('The pool has ended.')));
    const { app, logs, emitter } = await startWith(handle, Number(new URL(link.url).port));
    await job.reached;
    await app.close();
    logs.length = 0;
    link.silence();
    job.open();
    await until(() => problemsIn(logs).length > 0);
    expect(logs.at(-1)).toMatch(/^warn: Redis has not confirmed that .*job.* \(id 1\) .* is back/);
    link.resume();
    const client = redis();
    await until(() => client.llen(`bull:${emitter.name}:wait`));
  });
});

test.each([
  ['a processor', Scope.DEFAULT],
  ['a request-scoped processor', Scope.REQUEST],
])('%s of BullMQ that overruns is told before providers close, and goes back', async (_, scope) => {
  use(bullmq6);
  const [name, job, log] = [randomUUID(), gate(), [] as string[]];
  @Processor({ name, scope })
  class Jobs extends WorkerHost {
    async process(_job, _token, signal: AbortSignal) {
      signal.addEventListener('abort', () => log.push('told'));
      void job.pass();
      await setTimeout(60_000, undefined, { signal });
    }
  }
  const close = () => void log.push('closed');
  const Db = providerOf('Db', [], { close }, { close: PreDestroy() });
  const { app } = await start(
    { imports: [BullModule.registerQueue({ name, connection })], providers: [Jobs, Db] },
    BRIEF,
  );
  await Promise.all([app.get(getQueueToken(name)).add('send', {}), job.reached]);
  await app.close();
  expect([log, await countsOf(name)]).toEqual([
    ['told', 'closed'],
    [1, 0],
  ]);
});

test('a worker that the app closes itself keeps the lock of a job that overruns', async () => {
  use(bullmq6);
  const [name, job, client] = [randomUUID(), gate(), redis()];
  @Processor(name)
  @SmartLifecycle({ intake: true })
  class Jobs extends WorkerHost {
    start() {}
    stop() {
      return this.worker.close();
    }
    process() {
      return job.pass();
    }
  }
  const { app } = await start(
    { imports: [BullModule.registerQueue({ name, connection })], providers: [Jobs] },
    BRIEF,
  );
  await Promise.all([app.get(getQueueToken(name)).add('send', {}), job.reached]);
  await app.close();
  expect(await countsOf(name)).toEqual([0, 1]);
  job.open();
  await until(() => client.zcard(`bull:${name}:completed`));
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

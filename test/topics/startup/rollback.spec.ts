import { expect, test } from '@jest/globals';
import { NestFactory } from '@nestjs/core';
import {
  ApplicationFailedEvent,
  ApplicationRunner,
  EventListener,
  PostConstruct,
  PreDestroy,
  SmartLifecycle,
  StartupError,
  StartupModule,
} from 'nestjs-startup';
import { create, failure, moduleOf, providerOf, recordingLogger } from '../../support/app.js';
import {
  aborted,
  fakeClock,
  gate,
  never,
  rejection,
  settle,
  until,
  watch,
} from '../../support/gates.js';
import { adapters, isListening, takenPort } from '../../support/network.js';

function database() {
  const log: string[] = [];
  @SmartLifecycle()
  class Db {
    @PostConstruct() connect() {
      log.push('connect');
    }
    start() {
      log.push('start');
    }
    stop() {
      log.push('stop');
    }
    @PreDestroy() disconnect() {
      log.push('disconnect');
    }
    onModuleDestroy() {
      log.push('onModuleDestroy');
    }
    onApplicationShutdown() {
      log.push('onApplicationShutdown');
    }
    @EventListener(ApplicationFailedEvent) failed() {
      log.push('failed');
    }
  }
  return { log, Db };
}

const HOOKS = ['onModuleDestroy', 'onApplicationShutdown'];
const UNDONE = ['connect', 'start', 'failed', 'stop', 'disconnect', ...HOOKS];
const runner = (injects: any[], run: (...args: any[]) => unknown) =>
  providerOf('Job', injects, { run }, { '': ApplicationRunner() });

test.each(adapters)('a taken port undoes what had started, on %s', async (_, adapter) => {
  const { log, Db } = database();
  const { port } = await takenPort();
  const { app, startup } = await create([Db], {}, adapter());
  const error = await rejection(app.listen(port, '127.0.0.1'));
  expect(error).toBeInstanceOf(StartupError);
  expect(error).toMatchObject({ code: 'EADDRINUSE', port, cause: { code: 'EADDRINUSE' } });
  expect(log.splice(0)).toEqual(UNDONE);
  expect(await rejection(startup.whenReady())).toBe(error);
  await app.close();
  expect(log).toEqual([]);
});

test.each([
  ['a string'],
  [undefined],
  [null],
  [{ status: 7 }],
  [Object.create(null)],
  [Symbol('odd')],
])('throwing %p undoes what had started', async (thrown) => {
  const { log, Db } = database();
  const error = await failure([
    Db,
    runner([], () => {
      throw thrown;
    }),
  ]);
  expect(error).toMatchObject({ code: 'TASK_FAILED', task: 'Job.run' });
  expect([error.cause, log]).toEqual([thrown, UNDONE]);
});

test('a start that times out undoes the rest, and is stopped if it succeeds after all', async () => {
  const { log, Db } = database();
  const late = gate();
  const Slow = providerOf(
    'Slow',
    [Db],
    { start: late.pass, stop: () => log.push('slow stop') },
    { '': SmartLifecycle({ timeout: 1 }) },
  );
  const { app } = await create([Db, Slow]);
  expect((await rejection(app.init())).code).toBe('TASK_TIMEOUT');
  expect(log.splice(0)).toEqual(UNDONE);
  late.open();
  await until(() => log.length > 0);
  await app.close();
  expect(log).toEqual(['slow stop']);
});

test('exactly what had completed is undone, and a later close() calls the remaining Nest hooks', async () => {
  const log: string[] = [];
  const node = (name: string, injects: any[], init?: () => unknown) =>
    providerOf(
      name,
      injects,
      {
        ...(init && { init }),
        destroy: () => log.push(`${name} destroyed`),
        onModuleDestroy: () => log.push(`${name} hook`),
        failed: () => log.push(`${name} heard`),
      },
      {
        ...(init && { init: PostConstruct() }),
        destroy: PreDestroy(),
        failed: EventListener(ApplicationFailedEvent, { order: name.length }),
      },
    );
  const Done = node('Done', [], () => {});
  const Broken = node('Broken', [Done], () => Promise.reject(new Error('boom')));
  const Unreached = node('Unreached', [Broken], () => log.push('never'));
  const { app } = await create([Done, Broken, Unreached, node('NothingToDo', [Unreached])]);
  await rejection(app.init());
  expect(log.splice(0)).toEqual([
    'Done heard',
    'NothingToDo heard',
    'NothingToDo destroyed',
    'NothingToDo hook',
    'Done destroyed',
    'Done hook',
  ]);
  await app.close();
  expect(log).toEqual(['Unreached hook', 'Broken hook']);
});

test.each(['onModuleInit', 'onApplicationBootstrap'])(
  'an error from %s is rethrown unchanged, after the undo',
  async (hook) => {
    const { log, Db } = database();
    const boom = new RangeError('boom');
    expect(
      await failure([Db, providerOf('Own', [Db], { [hook]: () => Promise.reject(boom) })]),
    ).toBe(boom);
    expect(log).toEqual(['connect', 'failed', 'disconnect', ...HOOKS]);
  },
);

test('a context that fails is undone, though the caller never gets it', async () => {
  const { log, Db } = database();
  const root = moduleOf({
    imports: [StartupModule.forRoot()],
    providers: [Db, runner([], () => Promise.reject(new Error('boom')))],
  });
  await rejection(NestFactory.createApplicationContext(root, recordingLogger()));
  expect(log).toEqual(UNDONE);
});

test('close() works on a context whose init() has failed', async () => {
  const { log, Db } = database();
  const { module } = await create([Db, runner([], () => Promise.reject(new Error('boom')))]);
  await rejection(module.init());
  await module.close();
  expect(log).toEqual(UNDONE);
});

test('a failure cancels its neighbours, and what they use stays open until they end', async () => {
  const { log, Db } = database();
  const init = async ({ signal }) => {
    await aborted(signal);
    await settle();
    log.push('neighbour ended');
    throw signal.reason;
  };
  const { app, startup } = await create([
    Db,
    providerOf('Neighbour', [Db], { init }, { init: PostConstruct() }),
    providerOf(
      'Broken',
      [Db],
      { init: () => Promise.reject(new Error('boom')) },
      { init: PostConstruct() },
    ),
  ]);
  expect((await rejection(app.init())).task).toBe('Broken.init');
  expect(log).toEqual(['connect', 'failed', 'neighbour ended', 'disconnect', ...HOOKS]);
  expect(startup.report().tasks).toContainEqual(
    expect.objectContaining({ name: 'Neighbour.init', status: 'cancelled' }),
  );
});

test.each(['app', 'module'])(
  'close() on the %s during a runner cancels it, undoes, and rejects',
  async (kind) => {
    const { log, Db } = database();
    const running = gate();
    const run = async (_, { signal }) => {
      void running.pass();
      await aborted(signal);
      await settle();
      log.push('runner ended');
    };
    const app = (await create([Db, runner([Db], run), runner([], () => log.push('never'))]))[kind];
    const init = watch(app.init());
    await running.reached;
    await app.close();
    await init.done;
    expect(init.error).toMatchObject({ code: 'STARTUP_CANCELLED', task: 'Job.run' });
    expect(log).toEqual([
      'connect',
      'start',
      'runner ended',
      'stop',
      'disconnect',
      'onModuleDestroy',
      'onApplicationShutdown',
    ]);
  },
);

test.each([
  ['something that would be closed', true, 20_000],
  ['nothing of the kind', false, 1000],
])(
  'cancelled work that ignores its signal and injects %s is waited for accordingly',
  async (_, injects, limit) => {
    const { Db } = database();
    const running = gate();
    const { app, logs } = await create([
      Db,
      runner(injects ? [Db] : [], () => running.pass().then(never)),
    ]);
    watch(app.init());
    await running.reached;
    const tick = fakeClock();
    const closing = watch(app.close());
    await tick(limit - 1);
    expect(closing.settled).toBe(false);
    await tick(1);
    expect(closing.settled).toBe(true);
    expect(logs).toContain(
      'error: Job.run was cancelled, but did not end in time. Going on without it.',
    );
  },
);

test('close() straight after listen() leaves no port open', async () => {
  const { port, release } = await takenPort();
  await release();
  const { app } = await create([]);
  await app.init();
  const listening = watch(app.listen(port, 'localhost'));
  await Promise.resolve();
  await app.close();
  await listening.done;
  await settle();
  expect(await isListening(port)).toBe(false);
});

test('a failure after the port has opened closes it again', async () => {
  let port = 0;
  const start = () => {
    port = app.getHttpServer().address().port;
    throw new Error('boom');
  };
  const { app } = await create([
    providerOf('Consumer', [], { start, stop() {} }, { '': SmartLifecycle({ intake: true }) }),
  ]);
  expect((await rejection(app.listen(0, '127.0.0.1'))).task).toBe('Consumer.start');
  expect(await isListening(port)).toBe(false);
});

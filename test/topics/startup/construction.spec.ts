import { expect, test } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { StartupModule, StartupService } from 'nestjs-startup';
import { setTimeout } from 'node:timers/promises';
import {
  builderOf,
  moduleOf,
  problemsIn,
  providerOf,
  recordingLogger,
  start,
} from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';
import { fakeClock, gate, never, rejection, settle, until, watch } from '../../support/gates.js';
import { freePort, isListening } from '../../support/network.js';

const HOOKS = ['onModuleDestroy', 'beforeApplicationShutdown', 'onApplicationShutdown'];
const closing = (name: string) => HOOKS.map((hook) => `${name}.${hook}`);

function search(useFactory) {
  const log: string[] = [];
  const resource = (name: string) =>
    Object.fromEntries(HOOKS.map((hook) => [hook, () => log.push(`${name}.${hook}`)]));
  const Indexer = providerOf('Indexer', ['CLIENT'], resource('Indexer'));
  const providers = [
    { provide: 'POOL', useFactory: async () => resource('POOL') },
    { provide: 'CLIENT', inject: ['POOL'], useFactory: () => useFactory(resource('CLIENT')) },
    Indexer,
  ];
  return { log, imports: [moduleOf({ providers }, 'SearchModule')] };
}

function constructing(way: string, imports, options = {}) {
  const { logs, logger } = recordingLogger();
  const root = () =>
    moduleOf({ imports: [StartupModule.forRoot({ args: [], ...options }), ...imports] });
  const created: Promise<any> =
    way === 'a test'
      ? builderOf({ imports }, options).setLogger(logger).compile()
      : NestFactory[way](root(), { logger, abortOnError: false });
  return { created, logs };
}

const WAYS = ['a test', 'create', 'createApplicationContext'];

test.each(WAYS)(
  'in %s, a factory that fails is named, and what was open is closed',
  async (way) => {
    const error = new Error('refused');
    const { log, imports } = search(() => settle().then(() => Promise.reject(error)));
    const { created, logs } = constructing(way, imports);
    expect([await rejection(created), log]).toEqual([error, closing('POOL')]);
    expect(problemsIn(logs)).toEqual([
      'error: Startup failed in the factory of CLIENT, in SearchModule.\nCause: refused\nUndone: POOL\nTry: fix the cause.',
    ]);
  },
);

test.each(WAYS)('in %s, one that times out is undone if it succeeds after all', async (way) => {
  const slow = gate();
  const { log, imports } = search((client) => slow.pass().then(() => client));
  const error = await rejection(constructing(way, imports, { factoryTimeout: 20 }).created);
  expect([error.code, ...error.message.split('\n')]).toEqual([
    'TASK_TIMEOUT',
    'Startup failed in the factory of CLIENT, in SearchModule (timed out after 20 ms).',
    'Waiting for it: Indexer',
    'Try: check that what it connects to is up, or raise factoryTimeout.',
  ]);
  expect(log.splice(0)).toEqual(closing('POOL'));
  slow.open();
  await until(() => log.length >= 3);
  await settle();
  expect(log).toEqual(closing('CLIENT'));
});

test.each([
  [
    'a constructor throws',
    class Broken {
      constructor() {
        throw new Error('bad');
      }
    },
    'bad',
  ],
  ['Nest cannot resolve a dependency', providerOf('Broken', ['MISSING'], {}), "can't resolve"],
])(
  'when %s, a pending factory ends before what it was given closes',
  async (_, Broken, message) => {
    const [slow, first] = [gate(), gate()];
    const { log, imports } = search((client) => slow.pass().then(() => client));
    // A module's controllers are constructed after its providers.
    const broken = moduleOf({
      providers: [{ provide: 'first', useFactory: first.pass }],
      controllers: [Broken],
    });
    const created = watch(constructing('a test', [...imports, broken]).created);
    await slow.reached;
    first.open();
    await settle();
    expect(log).toEqual([]);
    slow.open();
    await created.done;
    expect(created.error.message).toContain(message);
    expect(log.slice(0, 2)).toEqual(['CLIENT.onModuleDestroy', 'POOL.onModuleDestroy']);
    expect(log.toSorted()).toEqual([...closing('CLIENT'), ...closing('POOL')].toSorted());
  },
);

test('a slow factory is named every 5 s, past the buffer, while the probes answer', async () => {
  const [slow, port] = [gate(), await freePort()];
  const { imports } = search(slow.pass);
  Logger.attachBuffer();
  onCleanup(() => Logger.flush());
  const tick = fakeClock();
  const { created, logs } = constructing('a test', imports, {
    probes: { port, host: '127.0.0.1' },
  });
  await slow.reached;
  await tick(10_000);
  expect(logs).toEqual(
    [2, 5, 10].map(
      (s) =>
        `warn: the factory of CLIENT, in SearchModule is still running after ${s} s. Waiting for it: Indexer.`,
    ),
  );
  expect(await isListening(port)).toBe(true);
  slow.open();
  await (await created).close();
  expect(await isListening(port)).toBe(false);
});

test('factoryTimeout from forRootAsync bounds a factory that had begun, and a failed one undoes with the defaults', async () => {
  const create = (imports, useFactory) =>
    rejection(
      NestFactory.createApplicationContext(
        moduleOf({ imports: [...imports, StartupModule.forRootAsync({ useFactory })] }),
        { logger: false, abortOnError: false },
      ),
    );
  const late = () => settle().then(() => ({ factoryTimeout: 1 }));
  expect((await create(search(never).imports, late)).code).toBe('TASK_TIMEOUT');
  const { log, imports } = search(() => 1);
  await create(imports, () => settle().then(() => Promise.reject(new Error('no config'))));
  expect(log).toContain('POOL.onApplicationShutdown');
});

test('a failed start flushes what bufferLogs has kept', async () => {
  const { logs, logger } = recordingLogger();
  const Broken = providerOf('Broken', [], {
    onModuleInit() {
      new Logger('Startup').log('kept');
      throw new Error('bad');
    },
  });
  const root = moduleOf({ imports: [StartupModule.forRoot()], providers: [Broken] });
  await rejection(
    NestFactory.createApplicationContext(root, { logger, bufferLogs: true, abortOnError: false }),
  );
  expect(logs).toEqual(['log: kept']);
});

test("report().boot has phases that add up, and each provider's own time", async () => {
  await start([]);
  const { app } = await start([
    { provide: 'SLOW', useFactory: () => setTimeout(30) },
    { provide: 'QUICK', inject: ['SLOW'], useFactory: () => setTimeout(5) },
  ]);
  const { durationMs, phases, providers, packages } = app.get(StartupService).report().boot;
  expect(phases.map(({ name }) => name)).toEqual([
    'scanning',
    'constructing',
    'set-up',
    'routes and middleware',
    'startup tasks',
  ]);
  const ends = phases.map((it) => expect.closeTo(it.startMs + it.durationMs));
  expect([...phases.slice(1).map((it) => it.startMs), phases[0].startMs + durationMs]).toEqual(
    ends,
  );
  const [slow, quick] = ['SLOW', 'QUICK'].map((name) => providers.find((it) => it.name === name));
  expect([slow!.module, slow!.durationMs > 25, packages]).toEqual([
    'RootTestModule',
    true,
    undefined,
  ]);
  expect(quick!.startMs).toBeGreaterThan(slow!.startMs + 25);
});

test('a factory that waits for nothing is not charged with the construction of others', async () => {
  class Heavy {
    constructor() {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
    }
  }
  const useFactory = async () => {
    for (let turn = 0; turn < 1000; turn++) await Promise.resolve();
  };
  const { startup } = await start([{ provide: 'LIGHT', useFactory }, Heavy]);
  const slow = startup.report().boot.providers.filter((it) => it.durationMs >= 190);
  expect(slow.map((it) => it.name)).toEqual(['Heavy']);
});

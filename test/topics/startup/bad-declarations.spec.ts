import { expect, test } from '@jest/globals';
import { Injectable, Scope } from '@nestjs/common';
import { APP_GUARD, REQUEST } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  ApplicationEventPublisher,
  ApplicationReadyEvent,
  ApplicationRunner,
  Environment,
  EventListener,
  Order,
  PostConstruct,
  provideRunner,
  provideWebListener,
  SmartLifecycle,
  StartupError,
  StartupModule,
  StartupService,
  withLifecycle,
} from 'nestjs-startup';
import { appOf, failure, moduleOf, providerOf } from '../../support/app.js';
import { rejection } from '../../support/gates.js';

function expectCoded(error, code: string, ...fragments: string[]) {
  expect(error).toBeInstanceOf(StartupError);
  expect(error.code).toBe(code);
  for (const fragment of [...fragments, '\nTry: ']) expect(error.message).toContain(fragment);
}

test.each<[any, ...string[]]>([
  [{ timout: 5 }, 'Unknown option "timout"', 'timeout'],
  [{ shutdown: { dealy: 1 } }, '"shutdown.dealy"'],
  [{ constructor: 1 }, 'Unknown option "constructor"'],
  [{ timeout: 2 ** 31 }, '"timeout"', '2147483648', '2147483647'],
  [{ shutdown: { delay: '40000m' } }, '"shutdown.delay"', "'40000m'"],
  [{ timeout: '5 hours' }, "'5 hours'"],
  [{ timeout: -1 }, '-1'],
  [{ shutdown: { phaseTimeouts: { web: 1 } } }, 'phaseTimeouts'],
  [{ concurrency: 0 }, '"concurrency"', '1 or more'],
  [{ runners: 'false' }, 'true or false'],
  [{ readyOn: 'init' }, "'auto' or 'listen'"],
  [{ args: '--a' }, 'an array'],
  [{ probes: { port: 70_000 } }, '"probes.port"'],
  [{ probes: { host: 'localhost' } }, 'without a port'],
  [{ probes: { readinessPath: 'ready' } }, 'slash'],
  [{ probes: { readinessPath: '/livez' } }, 'the same'],
  [{ coordinator: {} }, 'tryLock()'],
])('the option %j is refused', async (options, ...fragments) => {
  expectCoded(
    await failure([], options),
    'INVALID_OPTION',
    ...fragments.filter((it) => typeof it === 'string'),
  );
});

test('an argument with no name is refused', async () => {
  expectCoded(await failure([], { args: ['--=x'] }), 'INVALID_ARGUMENT', "'--=x'");
});

const life = { start() {}, stop() {} };
const thing = (methods, decorators) => providerOf('Thing', [], methods, decorators);

test.each<[string, () => any, string, string]>([
  [
    'a NaN phase',
    () => thing(life, { '': SmartLifecycle({ phase: NaN }) }),
    'INVALID_OPTION',
    '@SmartLifecycle on Thing.start: "phase" cannot be NaN',
  ],
  [
    'a NaN getPhase()',
    () => thing({ ...life, getPhase: () => NaN }, { '': SmartLifecycle() }),
    'INVALID_OPTION',
    'Thing.getPhase(): "phase" cannot be NaN',
  ],
  [
    'a NaN order',
    () => thing({ run() {} }, { '': Order(NaN), run: ApplicationRunner() }),
    'INVALID_OPTION',
    '@Order on Thing: "order" cannot be NaN',
  ],
  [
    "a runner's NaN getOrder()",
    () => thing({ run() {}, getOrder: () => NaN }, { run: ApplicationRunner() }),
    'INVALID_OPTION',
    'Thing.getOrder()',
  ],
  [
    "a listener's NaN getOrder()",
    () => thing({ on() {}, getOrder: () => NaN }, { on: EventListener(ApplicationReadyEvent) }),
    'INVALID_OPTION',
    'Thing.getOrder()',
  ],
  [
    'a bad retry',
    () => thing({ up() {} }, { up: PostConstruct({ retry: 1.5 }) }),
    'INVALID_OPTION',
    '"retry" cannot be 1.5',
  ],
  [
    'an unknown task option',
    () => thing({ up() {} }, { up: PostConstruct({ retries: 1 } as any) }),
    'INVALID_OPTION',
    'Unknown option "retries"',
  ],
  [
    'a runner with no run',
    () => thing({}, { '': ApplicationRunner() }),
    'INVALID_DECLARATION',
    'no method run()',
  ],
  [
    'a component with no stop',
    () => thing({ start() {} }, { '': SmartLifecycle() }),
    'INVALID_DECLARATION',
    'no method stop()',
  ],
  [
    'a method decorator on a class',
    () => thing({}, { '': PostConstruct() }),
    'INVALID_DECLARATION',
    'on a class',
  ],
  [
    'a class decorator on a method',
    () => thing(life, { start: SmartLifecycle() }),
    'INVALID_DECLARATION',
    'on a method',
  ],
  [
    'a listener with no event class',
    () => thing({ on() {} }, { on: EventListener() }),
    'INVALID_DECLARATION',
    'name the class',
  ],
  [
    'a missing initMethod',
    () => withLifecycle({ provide: 'client', useValue: {} }, { initMethod: 'conect' }),
    'INVALID_DECLARATION',
    'client.conect: There is no method conect()',
  ],
  [
    'withLifecycle with no method',
    () => withLifecycle({ provide: 'client', useValue: {} }, {}),
    'INVALID_DECLARATION',
    'names no method',
  ],
  [
    'withLifecycle on a primitive',
    () => withLifecycle({ provide: 'n', useValue: 1 }, { initMethod: 'up' }),
    'INVALID_DECLARATION',
    'No object',
  ],
  [
    'withLifecycle on APP_GUARD',
    () =>
      withLifecycle(
        { provide: APP_GUARD, useValue: { up() {}, canActivate() {} } },
        { initMethod: 'up' },
      ),
    'INVALID_DECLARATION',
    'token of its own',
  ],
  [
    'a factory that gives no function',
    () => provideRunner({ name: 'job', useFactory: () => 1 as any }),
    'INVALID_DECLARATION',
    'job.run',
  ],
  [
    'a web listener with no method',
    () => provideWebListener({}),
    'INVALID_DECLARATION',
    'listens to nothing',
  ],
  [
    'once with no coordinator',
    () => thing({ run() {} }, { run: ApplicationRunner({ once: 'seed' }) }),
    'MISSING_COORDINATOR',
    'Thing.run sets "once"',
  ],
  [
    'an empty key',
    () => thing({ run() {} }, { run: ApplicationRunner({ exclusive: '' }) }),
    'INVALID_OPTION',
    '"exclusive"',
  ],
])('%s fails startup', async (_, provider, code, fragment) => {
  expectCoded(await failure([provider()]), code, fragment);
});

test('a static method fails startup, and several problems come as one error', async () => {
  class Cache {
    @PostConstruct() static warm() {}
  }
  const error = await failure([Cache, thing({}, { '': ApplicationRunner() })]);
  expectCoded(error, 'INVALID_DECLARATION', 'Cache.warm', 'remove "static"', 'Thing.run');
});

test('a runner made request-scoped by a dependency names that dependency', async () => {
  const Tenant = providerOf('Tenant', [REQUEST], {});
  const Repository = providerOf('Repository', [Tenant], {});
  const Seeder = providerOf(
    'Seeder',
    [Environment, Repository],
    { run() {} },
    { '': ApplicationRunner() },
  );
  const error = await failure([Tenant, Repository, Seeder]);
  expectCoded(
    error,
    'REQUEST_SCOPED',
    'because it injects Repository, which injects Tenant',
    'stop injecting Repository',
  );
  expect(error.task).toBe('Seeder.run');
});

test('a request-scoped provider with a callback fails startup', async () => {
  @Injectable({ scope: Scope.REQUEST })
  class PerRequest {
    @PostConstruct() up() {}
  }
  expectCoded(await failure([PerRequest]), 'REQUEST_SCOPED', 'remove Scope.REQUEST');
});

test('a second forRoot() is refused', async () => {
  expectCoded(
    await failure({ imports: [moduleOf({ imports: [StartupModule.forRoot()] })] }),
    'DUPLICATE_MODULE',
    'forRoot()',
  );
});

test('the bare module class is refused', async () => {
  const module = await Test.createTestingModule({ imports: [StartupModule] }).compile();
  expectCoded(await rejection(module.init()), 'MISSING_MODULE', 'forRoot()');
});

class Config {
  create() {
    return { args: ['--from=config'] };
  }
}
const ConfigModule = moduleOf({ providers: [Config], exports: [Config] });

test.each<[string, any]>([
  [
    'useFactory',
    { imports: [ConfigModule], inject: [Config], useFactory: async (config) => config.create() },
  ],
  ['useClass', { useClass: Config }],
  ['useExisting', { imports: [ConfigModule], useExisting: Config }],
])('forRootAsync takes %s', async (_, options) => {
  const { app } = await appOf(
    Test.createTestingModule({ imports: [StartupModule.forRootAsync(options)] }),
  );
  expect(app.get(Environment).getProperty('from')).toBe('config');
});

test('what forRootAsync injects may itself inject the service and the publisher', async () => {
  const Db = providerOf('Db', [StartupService, ApplicationEventPublisher], {});
  const imports = [moduleOf({ providers: [Db], exports: [Db] })];
  const { app, startup } = await appOf(
    Test.createTestingModule({
      imports: [StartupModule.forRootAsync({ imports, inject: [Db], useFactory: () => ({}) })],
    }),
  );
  await app.init();
  await expect(startup.whenReady()).resolves.toBeUndefined();
});

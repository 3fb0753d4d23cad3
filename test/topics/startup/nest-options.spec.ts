import { describe, expect, jest, test } from '@jest/globals';
import { NestFactory } from '@nestjs/core';
import {
  PostConstruct,
  provideRunner,
  StartupApplication,
  StartupModule,
  withLifecycle,
} from 'nestjs-startup';
import { appOf, builderOf, moduleOf, providerOf } from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';
import { rejection } from '../../support/gates.js';

async function boot(providers: any[], options: object) {
  const root = moduleOf({ imports: [StartupModule.forRoot({ args: [] })], providers });
  const app = await NestFactory.createApplicationContext(root, {
    logger: false,
    abortOnError: false,
    ...options,
  });
  onCleanup(() => app.close());
  return app;
}

/** Keeps the methods of the test's own objects, and loses their prototype. */
function flattened(instance) {
  if (!instance?.open) return instance;
  return { open: () => instance.open(), afterPropertiesSet: instance.afterPropertiesSet };
}

describe.each([
  ['a proxy', (instance) => (Object(instance) === instance ? new Proxy(instance, {}) : instance)],
  ['a plain object', flattened],
])('with an instrument that gives %s', (_, instanceDecorator) => {
  const options = { instrument: { instanceDecorator } };

  test('callbacks run', async () => {
    const log: string[] = [];
    const open = (name: string) => ({ open: () => void log.push(name) });
    await boot(
      [
        providerOf('Decorated', [], open('class'), { open: PostConstruct() }),
        withLifecycle({ provide: 'value', useValue: open('value') }, { initMethod: 'open' }),
        { provide: 'own', useValue: { ...open(''), afterPropertiesSet: () => log.push('own') } },
        provideRunner({ name: 'job', useFactory: () => () => log.push('runner') }),
      ],
      options,
    );
    expect(log.toSorted()).toEqual(['class', 'own', 'runner', 'value']);
  });

  test.each([
    [
      'INVALID_DECLARATION',
      () => withLifecycle({ provide: 'value', useValue: { open() {} } }, { initMethod: 'opne' }),
    ],
    [
      'INVALID_OPTION',
      () =>
        providerOf('Bad', [], { open() {} }, { open: PostConstruct({ timeout: 'soon' as any }) }),
    ],
  ])('%s is still raised', async (code, provider) => {
    expect((await rejection(boot([provider()], options))).code).toBe(code);
  });
});

describe('with preview', () => {
  test('nothing is called, even when the graph is broken', async () => {
    const call = jest.fn();
    const Db = providerOf(
      'Db',
      [],
      { open: call, onApplicationShutdown: call },
      { open: PostConstruct() },
    );
    const Pool = providerOf('Pool', [], { onModuleDestroy: call });
    await (await boot([Db, Pool], { preview: true })).close();
    const error = await rejection(
      boot([Db, Pool, providerOf('User', [Pool, 'missing'], {})], { preview: true }),
    );
    expect([error.message, call.mock.calls]).toEqual([
      expect.stringContaining("can't resolve"),
      [],
    ]);
  });

  test('the launcher names the option, not a missing module', async () => {
    const error = await rejection(StartupApplication.exit(await boot([], { preview: true })));
    expect([error.code, error.message]).toEqual([
      'INVALID_OPTION',
      expect.stringContaining('"preview"'),
    ]);
  });
});

test('one testing builder can be compiled for one app after another', async () => {
  const run = jest.fn();
  const builder = builderOf([provideRunner({ name: 'job', useFactory: () => run })]);
  for (const count of [1, 2]) {
    const { app, startup } = await appOf(builder);
    await app.init();
    expect([run.mock.calls.length, startup.signal.aborted]).toEqual([count, false]);
    await app.close();
  }
});

import { expect, test } from '@jest/globals';
import { Injectable, Scope, SetMetadata } from '@nestjs/common';
import { MemoryStore } from 'express-session';
import {
  activeProviders,
  ApplicationPreparedEvent,
  ApplicationReadyEvent,
  ApplicationRunner,
  ConditionalOnProperty,
  EventListener,
  Order,
  PostConstruct,
  Profile,
  SmartLifecycle,
  WebContext,
  WebListener,
} from 'nestjs-startup';
import {
  appOf,
  builderOf,
  create,
  failure,
  moduleOf,
  problemsIn,
  providerOf,
  start,
} from '../../support/app.js';

const bean = (methods: string, decorators = {}) =>
  providerOf(
    'Bean',
    [],
    Object.fromEntries(methods.split(' ').map((it) => [it, () => {}])),
    decorators,
  );
const all =
  (...decorators: any[]) =>
  (...args: unknown[]) =>
    decorators.forEach((it) => it(...args));
const typed = (type: unknown) => Reflect.metadata('design:paramtypes', [type]);
const warningsOf = async (providers, options?) =>
  problemsIn((await start(providers, options)).logs);

test.each<[string, () => any, RegExp]>([
  [
    '@Order alone',
    () => bean('run', { '': Order(1) }),
    /@Order on Bean has no effect.*@ApplicationRunner/,
  ],
  [
    '@Order on a plain method',
    () => bean('run', { run: Order(1) }),
    /@Order on Bean.run has no effect/,
  ],
  [
    '@Order and a condition',
    () => bean('run', { '': all(Order(1), Profile('a')) }),
    /on Bean has no effect/,
  ],
  [
    '@Order on a request-scoped class',
    () => bean('run', { '': all(Order(1), Injectable({ scope: Scope.REQUEST })) }),
    /@Order on Bean has no effect/,
  ],
  [
    "a condition on Nest's hooks",
    () => bean('onModuleInit', { '': Profile('a') }),
    /@Profile on Bean .*activeProviders/,
  ],
  [
    'a condition on a hook, beside a runner',
    () =>
      bean('run onModuleInit', {
        run: ApplicationRunner(),
        onModuleInit: ConditionalOnProperty({ name: 'a' }),
      }),
    /@ConditionalOnProperty on Bean.onModuleInit has no effect/,
  ],
  [
    'onApplicationEvent',
    () => bean('onApplicationEvent', { '': Order(1) }),
    /Bean.onApplicationEvent is never called.*@EventListener/,
  ],
  [
    'contextInitialized',
    () => bean('contextInitialized contextDestroyed'),
    /Bean.contextInitialized .*@WebListener/,
  ],
  ['requestDestroyed', () => bean('requestDestroyed'), /Bean.requestDestroyed .*@WebListener/],
  ['getPhase', () => bean('start stop getPhase'), /Bean.start .*@SmartLifecycle/],
  ['isAutoStartup', () => bean('start stop isAutoStartup'), /Bean.start .*@SmartLifecycle/],
  [
    'import type',
    () => bean('on', { on: all(typed(Function), EventListener()) }),
    /Bean.on is never called.*without "type"/,
  ],
  [
    "a launcher's event",
    () => bean('on', { on: EventListener(ApplicationPreparedEvent) }),
    /Bean.on is never given ApplicationPreparedEvent.*"listeners"/,
  ],
  [
    'a session listener with no store',
    () => bean('sessionCreated sessionDestroyed', { '': WebListener() }),
    /Bean.sessionCreated .*trackSessions/,
  ],
])('%s gets one warning, also in a lazy module', async (_, make, warning) => {
  expect(await warningsOf([make()])).toEqual([expect.stringMatching(warning)]);
  const { startup, logs } = await start([]);
  const lazy = moduleOf({ providers: [make()] });
  for (const _ of [1, 2]) await startup.load(() => lazy);
  expect(problemsIn(logs)).toEqual([expect.stringMatching(warning)]);
});

test.each<[string, () => any[]]>([
  ['run()', () => [bean('run')]],
  ['sessionCreated() in an app that tracks no store', () => [bean('sessionCreated')]],
  ['start() and stop()', () => [bean('start stop isRunning')]],
  ['getPhase() without stop()', () => [bean('start getPhase')]],
  [
    'a condition that activeProviders has read',
    () => activeProviders([bean('send', { '': Profile('!a') })]),
  ],
  [
    'a condition on a callback that is found by name',
    () => [bean('afterPropertiesSet', { '': Profile('a'), afterPropertiesSet: Profile('b') })],
  ],
  [
    'a runner that is switched off',
    () => [bean('run', { '': all(ApplicationRunner(), Order(1), Profile('a')) })],
  ],
  ['@Order on an exit code', () => [bean('getExitCode', { '': Order(1) })]],
  [
    "a condition on a web listener's method",
    () => [
      bean('contextInitialized sessionCreated', {
        '': WebListener(),
        sessionCreated: Profile('a'),
      }),
    ],
  ],
  [
    'a component that is switched off',
    () => [bean('start stop getPhase', { '': all(SmartLifecycle(), Profile('a')) })],
  ],
  [
    'a start() that is called in another way',
    () => [bean('start stop getPhase', { start: PostConstruct() })],
  ],
  [
    "another library's handler",
    () => [bean('sessionCreated', { sessionCreated: SetMetadata('event', 'a') })],
  ],
  [
    'a listener that calls onApplicationEvent itself',
    () => [bean('on onApplicationEvent', { on: EventListener(ApplicationReadyEvent) })],
  ],
  [
    'a helper to which a listener passes its calls on',
    () => {
      const Helper = bean('requestDestroyed');
      return [
        Helper,
        providerOf('Listener', [Helper], { requestDestroyed() {} }, { '': WebListener() }),
      ];
    },
  ],
  ['a plain object', () => [{ provide: 'spy', useValue: { onApplicationEvent() {} } }]],
])('%s is no sign of anything', async (_, make) => {
  expect(await warningsOf(make())).toEqual([]);
});

test('a mock of an ordered runner, and a tracked store, get no warning', async () => {
  const Runner = bean('run', { '': all(ApplicationRunner(), Order(1)) });
  const mocked = await appOf(builderOf([Runner]).overrideProvider(Runner).useValue({}));
  await mocked.app.init();
  const tracked = await create([bean('sessionCreated', { '': WebListener() })]);
  tracked.app.get(WebContext).trackSessions(new MemoryStore());
  await tracked.app.init();
  expect(problemsIn([...mocked.logs, ...tracked.logs])).toEqual([]);
});

const seeder = (condition) =>
  bean('run', { '': all(ApplicationRunner(), ConditionalOnProperty(condition)) });

test.each<[string, RegExp | undefined]>([
  ['--startup.profile=hunter2', /--startup.profile is not known.*--startup.profiles/],
  ['--startup.profiles hunter2', /--startup.profiles=value/],
  ['--startup.intake false', /--startup.intake=value/],
  ['--seed.enabled false', /--seed.enabled=value/],
  ['--mail.mode hunter2', /--mail.mode=value/],
  ['--seed.enabled books.csv', undefined],
  ['--seed.enabled=false true', undefined],
  ['--mail.mode --verbose false', undefined],
  ['-- --seed.enabled false --startup.x', undefined],
])('the arguments %s', async (line, warning) => {
  const providers = [
    seeder({ prefix: 'seed', name: 'enabled' }),
    seeder({ name: 'mail.mode', havingValue: 'smtp' }),
  ];
  const warnings = await warningsOf(providers, { args: line.split(' ') });
  expect(warnings).toEqual([warning ?? []].flat().map((it) => expect.stringMatching(it)));
  expect(warnings.join()).not.toContain('hunter2');
});

test("a condition takes Spring's value in place of name, but not both", async () => {
  const statusOf = async (args) =>
    (await start([seeder({ value: 'seed' })], { args })).startup.report().tasks[0].status;
  expect([await statusOf(['--seed']), await statusOf([])]).toEqual(['ok', 'skipped']);
  expect((await failure([seeder({ name: 'seed', value: 'true' })])).message).toContain(
    '"havingValue"',
  );
});

test('sessionCreated() with no decorator gets a warning in an app that tracks a store', async () => {
  const { app, logs } = await create([bean('sessionCreated')]);
  app.get(WebContext).trackSessions(new MemoryStore());
  await app.init();
  expect(problemsIn(logs)).toEqual([expect.stringMatching(/Bean.sessionCreated .*@WebListener/)]);
});

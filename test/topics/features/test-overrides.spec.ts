import { expect, jest, test } from '@jest/globals';
import {
  ApplicationRunner,
  ConditionalOnProperty,
  Environment,
  PostConstruct,
  Profile,
  SmartLifecycle,
  withLifecycle,
} from 'nestjs-startup';
import { overrideStartup } from 'nestjs-startup/testing';
import { appOf, builderOf, create } from '../../support/app.js';
import { setVariable } from '../../support/cleanup.js';

@ApplicationRunner()
@Profile('!test')
@ConditionalOnProperty({ name: 'seed.enabled', matchIfMissing: true })
class Seeder {
  runs = 0;
  @PostConstruct() prepare() {}
  run() {
    this.runs++;
  }
}

const PRODUCTION = { args: ['--startup.profiles=prod', '--seed.enabled=true'] };

test.each<[string, object, number]>([
  ['no override', {}, 1],
  ['by profile', { profiles: ['test'] }, 0],
  ['by property', { properties: { seed: { enabled: false } } }, 0],
  ['wired but not run', { runners: false }, 0],
])('keeping a runner out of a test: %s', async (_, options, runs) => {
  setVariable('SEED_ENABLED', 'true');
  const { app } = await appOf(overrideStartup(builderOf([Seeder], PRODUCTION), options));
  await app.init();
  expect(app.get(Seeder).runs).toBe(runs);
});

test("overrides merge with the app's options and with each other", async () => {
  const builder = builderOf([], { properties: { a: 'app', b: 'app', c: 'app' } });
  expect(overrideStartup(builder, { properties: { a: 'first', b: 'first' } })).toBe(builder);
  const { app } = await appOf(overrideStartup(builder, { properties: { a: 'second' } }));
  expect(['a', 'b', 'c'].map((key) => app.get(Environment).getProperty(key))).toEqual([
    'second',
    'first',
    'app',
  ]);
});

test("a mock takes a provider's place, and has those of its callbacks called that it has", async () => {
  const mock = { run: jest.fn(), getOrder: jest.fn(() => ({})) };
  const { app } = await appOf(
    builderOf([Seeder], PRODUCTION).overrideProvider(Seeder).useValue(mock),
  );
  await app.init();
  expect(mock.run).toHaveBeenCalledTimes(1);
});

test('an empty mock is fine, also for withLifecycle', async () => {
  const useFactory = jest.fn();
  const builder = builderOf(
    [Seeder, withLifecycle({ provide: 'client', useFactory }, { initMethod: 'connect' })],
    PRODUCTION,
  );
  const { app, startup } = await appOf(
    builder.overrideProvider(Seeder).useValue({}).overrideProvider('client').useValue({}),
  );
  await app.init();
  expect([useFactory.mock.calls, startup.report().tasks]).toEqual([[], []]);
});

test('spies on instances and prototypes are called, and stay spies', async () => {
  @SmartLifecycle()
  class Queue {
    start() {}
    stop(done) {
      done();
    }
    onModuleInit() {}
  }
  const prepare = jest.spyOn(Seeder.prototype, 'prepare');
  const { app } = await create([Seeder, Queue], PRODUCTION);
  const [seeder, queue] = [app.get(Seeder), app.get(Queue)];
  const run = jest.spyOn(seeder, 'run').mockImplementation(() => {});
  const hook = jest.spyOn(queue, 'onModuleInit');
  await app.init();
  const stop = jest.spyOn(queue, 'stop');
  await app.close();
  expect([prepare, run, hook, stop].map((spy) => spy.mock.calls.length)).toEqual([1, 1, 1, 1]);
  expect([seeder.runs, jest.isMockFunction(Reflect.get(queue, 'onModuleInit'))]).toEqual([0, true]);
});

import { expect, test } from '@jest/globals';
import {
  ApplicationArguments,
  ApplicationRunner,
  CommandLineRunner,
  Order,
  provideRunner,
  type RunnerOptions,
} from 'nestjs-startup';
import { interval, tap } from 'rxjs';
import { moduleOf, providerOf, start } from '../../support/app.js';
import { aborted, fakeClock, gate, never, settle, watch } from '../../support/gates.js';

const runner = (name: string, run: (...args: any[]) => unknown, options: RunnerOptions = {}) =>
  provideRunner({ name, useFactory: () => run, ...options });

test('each kind gets its form of the arguments', async () => {
  const seen: any[] = [];
  class Runners {
    @ApplicationRunner() parsed(args, { attempt }) {
      seen.push(args, attempt);
    }
    @CommandLineRunner() raw(...args) {
      seen.push(args);
    }
  }
  const { app } = await start([Runners], { args: ['--tag=a', 'file'] });
  expect(seen).toEqual([app.get(ApplicationArguments), 1, ['--tag=a', 'file']]);
  expect(seen[0].getOptionValues('tag')).toEqual(['a']);
});

test('order comes from the option, the method, getOrder() or the class, in that precedence', async () => {
  const log: string[] = [];
  @Order(100)
  class WithGetOrder {
    getOrder() {
      return 3;
    }
    @ApplicationRunner() third() {
      log.push('getOrder');
    }
    @ApplicationRunner() @Order(2) second() {
      log.push('method');
    }
    @ApplicationRunner({ order: 1 }) @Order(100) first() {
      log.push('option');
    }
  }
  @CommandLineRunner()
  @Order(4)
  class OnClass {
    run() {
      log.push('class');
    }
  }
  await start([runner('unordered', () => log.push('unordered')), OnClass, WithGetOrder]);
  expect(log).toEqual(['option', 'method', 'getOrder', 'class', 'unordered']);
});

test("ties go to application runners, then to Nest's init order", async () => {
  const log: string[] = [];
  const named = (name: string, kind: any) =>
    providerOf(name, [], { run: () => log.push(name) }, { '': kind() });
  await start({
    imports: [
      moduleOf({
        providers: [
          named('imported line', CommandLineRunner),
          named('imported', ApplicationRunner),
        ],
      }),
    ],
    providers: [named('root 1', ApplicationRunner), named('root 2', ApplicationRunner)],
  });
  expect(log).toEqual(['imported', 'root 1', 'root 2', 'imported line']);
});

test('in a tie, runners go as listed unless one injects another', async () => {
  const log: string[] = [];
  const named = (name: string, injects: any[] = []) =>
    providerOf(name, injects, { run: () => log.push(name) }, { '': ApplicationRunner() });
  const Migrator = named('migrator');
  await start([named('first', [ApplicationArguments]), named('seeder', [Migrator]), Migrator]);
  expect(log).toEqual(['first', 'migrator', 'seeder']);
});

test('only neighbours of equal order that both ask for it overlap', async () => {
  const log: string[] = [];
  const step = (name: string, options: RunnerOptions) =>
    runner(
      name,
      async () => {
        log.push(`${name}(`);
        await settle();
        log.push(')');
      },
      options,
    );
  await start([
    step('a', { order: 1, concurrent: true }),
    step('b', { order: 1, concurrent: true }),
    step('c', { order: 1 }),
    step('d', { order: 1, concurrent: true }),
    step('e', { order: 2, concurrent: true }),
  ]);
  expect(log.join('')).toBe('a(b())c()d()e()');
});

test('provideRunner injects, and takes an async factory', async () => {
  const seen: string[] = [];
  const useFactory = async (greeting: string) => (args: ApplicationArguments) =>
    seen.push(greeting, ...args.getNonOptionArgs());
  const { startup } = await start(
    [
      { provide: 'greeting', useValue: 'hello' },
      provideRunner({ name: 'greet', inject: ['greeting'], useFactory }),
    ],
    { args: ['world'] },
  );
  expect(seen).toEqual(['hello', 'world']);
  expect(startup.report().tasks).toMatchObject([{ name: 'greet', stage: 'runners' }]);
});

test('a background runner does not hold up ready, and shutdown waits for it', async () => {
  const log: string[] = [];
  const cleanup = gate();
  const loop = async (_, { signal }) => {
    await aborted(signal);
    await cleanup.pass();
    log.push('loop ended');
  };
  const Db = providerOf('Db', [], { onModuleDestroy: () => log.push('db closed') });
  const { app } = await start([runner('loop', loop, { background: true }), Db]);
  const closing = app.close();
  await cleanup.reached;
  await settle();
  cleanup.open();
  await closing;
  expect(log).toEqual(['loop ended', 'db closed']);
});

test('a failing background runner is logged, and the app goes on', async () => {
  const { logs, startup } = await start([
    runner('sync', () => Promise.reject(new Error('boom')), { background: true }),
  ]);
  await settle();
  expect([logs.at(-1), startup.signal.aborted]).toEqual(['error: sync failed: boom', false]);
});

test('a background runner that ignores its signal is named and cut at drainTimeout', async () => {
  const { app, logs } = await start([runner('deaf', never, { background: true })]);
  const tick = fakeClock();
  const closing = watch(app.close());
  await tick(19_999);
  expect(closing.settled).toBe(false);
  await tick(1);
  expect(closing.settled).toBe(true);
  expect(logs).toContain(
    'warn: Work in progress is still running after 5 s (deaf). Waiting for it: shutdown.',
  );
  expect(logs.at(-1)).toMatch(/^error: deaf was cancelled, but did not end in time/);
});

test('an endless Observable is unsubscribed at shutdown', async () => {
  let ended = false;
  const ticks = () => interval(1000).pipe(tap({ unsubscribe: () => (ended = true) }));
  const { app, logs } = await start([runner('ticks', ticks, { background: true })]);
  await app.close();
  expect([ended, logs.filter((line) => !line.startsWith('log'))]).toEqual([true, []]);
});

import { expect, jest, test } from '@jest/globals';
import { Inject } from '@nestjs/common';
import {
  ApplicationAvailability,
  ApplicationRunner,
  BackgroundService,
  LivenessState,
  PreDestroy,
  Profile,
  SmartLifecycle,
  type BackgroundServiceOptions,
} from 'nestjs-startup';
import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout } from 'node:timers/promises';
import { Subject } from 'rxjs';
import {
  appOf,
  beginDrain,
  builderOf,
  create,
  failure,
  moduleOf,
  problemsIn,
  providerOf,
  start,
} from '../../support/app.js';
import { failureListener } from '../../support/components.js';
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

const serviceOf = (
  run: (context) => unknown,
  options?: BackgroundServiceOptions,
  injects: any[] = [],
) => providerOf('Outbox', injects, { run }, { '': BackgroundService(options) });

const crash = () => Promise.reject(new Error('connection lost'));

/** Starts a module on a fake clock. */
async function startOnClock(providers: any[], options?) {
  const created = await create(providers, options);
  const tick = fakeClock();
  await created.module.init();
  await settle();
  return { ...created, tick };
}

test('it begins after the runners, and ends before what it injects is closed', async () => {
  const [log, finishing] = [[] as string[], gate()];
  class Db {
    @ApplicationRunner() migrate() {
      log.push('migrated');
    }
    @PreDestroy() close() {
      log.push('closed');
    }
  }
  @BackgroundService()
  class Outbox implements BackgroundService {
    @Inject(Db) db: Db;
    async run({ signal }) {
      log.push('running');
      await setTimeout(60_000, undefined, { signal }).finally(finishing.pass);
    }
  }
  const { app, startup, logs } = await start([Outbox, Db]);
  const closing = await beginDrain(app);
  expect([log, startup.component(Outbox).state]).toEqual([['migrated', 'running'], 'stopping']);
  finishing.open();
  await closing.done;
  expect([log.at(-1), startup.component(Outbox).state, problemsIn(logs)]).toEqual([
    'closed',
    'stopped',
    [],
  ]);
  const tasks = startup.report().tasks.filter(({ name }) => name.startsWith('Outbox'));
  expect(tasks).toMatchObject([
    { name: 'Outbox.run', stage: 'intake', status: 'ok' },
    { name: 'Outbox.stop', stage: 'stop', status: 'ok' },
  ]);
});

test('with intake: false it starts before the runners, and its signal outlasts the drain', async () => {
  let signal: AbortSignal | undefined;
  const Cache = serviceOf((it) => aborted((signal = it.signal)), { intake: false });
  const run = () => expect(signal).toBeDefined();
  const { app, startup } = await start([
    Cache,
    providerOf('Warm', [], { run }, { '': ApplicationRunner() }),
  ]);
  const request = gate();
  void startup.track('request', request.pass);
  const closing = await beginDrain(app);
  expect(signal!.aborted).toBe(false);
  request.open();
  await closing.done;
  expect(signal!.aborted).toBe(true);
});

test('a run that throws has its signal aborted, and is followed by the next attempt after a pause', async () => {
  const runs: any[] = [];
  const Outbox = serviceOf(
    (context) => {
      runs.push(context);
      if (context.attempt < 3) throw new Error('connection lost');
      return aborted(context.signal);
    },
    { retry: { delay: '1s' } },
  );
  const { startup, tick, logs } = await startOnClock([Outbox]);
  const outbox = startup.component(Outbox);
  expect(outbox).toMatchObject({
    state: 'retrying',
    failures: 1,
    error: { message: 'connection lost' },
  });
  await tick(499);
  expect(runs).toHaveLength(1);
  await tick(2501);
  expect(runs.map(({ attempt, signal }) => [attempt, signal.aborted])).toEqual([
    [1, true],
    [2, true],
    [3, false],
  ]);
  expect(outbox).toMatchObject({ state: 'running', failures: 2 });
  expect(problemsIn(logs)).toEqual([
    expect.stringMatching(/^error: Outbox.run failed, and is restarted in .*: connection lost$/),
  ]);
  await tick(60_000);
  expect(outbox).toMatchObject({ state: 'running', failures: 0, error: undefined });
  expect(logs.at(-1)).toBe(
    'log: Outbox.run has run for a minute, after 2 failures. The last was: connection lost',
  );
});

test('with no limit it is restarted for ever, and is logged and published once a minute', async () => {
  const { heard, Listener } = failureListener();
  const Outbox = serviceOf(({ attempt }) => Promise.reject(new Error(`row ${attempt}`)), {
    retry: { delay: '1s', maxDelay: '1s' },
  });
  const { module, startup, tick, logs } = await startOnClock([Outbox, Listener]);
  await tick(150_000);
  expect(problemsIn(logs)).toEqual([
    expect.stringMatching(/^error: Outbox.run failed/),
    expect.stringMatching(/^warn: Outbox.run has failed \d\d+ more times/),
    expect.stringMatching(/^warn: Outbox.run has failed \d\d+ more times/),
  ]);
  expect(heard.map(({ task }) => task)).toEqual(['Outbox.run', 'Outbox.run', 'Outbox.run']);
  expect(heard[1].error.message).toBe(`row ${heard[0].count + heard[1].count}`);
  expect(module.get(ApplicationAvailability).getLivenessState()).toBe(LivenessState.CORRECT);
  expect(startup.report().tasks.filter(({ name }) => name === 'Outbox.run')).toHaveLength(1);
  await module.close();
  expect(jest.getTimerCount()).toBe(0);
});

test('with a limit, its last failure breaks liveness and shuts the app down', async () => {
  const { heard, Listener } = failureListener();
  const Outbox = serviceOf(crash, { retry: 2 });
  const { module, startup, tick, logs } = await startOnClock([Outbox, Listener]);
  await tick(1000);
  await until(() => logs.some((it) => it.includes('Shut down in')));
  expect(startup.component(Outbox)).toMatchObject({ state: 'failed', failures: 3 });
  expect(module.get(ApplicationAvailability).getLivenessState()).toBe(LivenessState.BROKEN);
  expect(heard.map(({ count }) => count)).toEqual([1, 2]);
  expect(problemsIn(logs).at(-1)).toMatch(/^error: Outbox.run has failed 3 times in a row/);
  expect(process.exitCode).toBeUndefined();
});

test('a run that lasts a minute gives its retries back', async () => {
  const run = () => new Promise((resolve) => globalThis.setTimeout(resolve, 61_000)).then(crash);
  const Outbox = serviceOf(run, { retry: 1 });
  const { startup, tick } = await startOnClock([Outbox]);
  await tick(5 * 61_000);
  expect(startup.signal.aborted).toBe(false);
  const stopping = startup.stop();
  await tick(61_000);
  await stopping;
});

test('a run that returns is stopped, with one warning, until it is started by hand', async () => {
  const run = jest.fn();
  const Outbox = serviceOf(() => run());
  const Plugin = providerOf('Plugin', [Outbox], {});
  const { startup, tick, logs } = await startOnClock([Outbox, Plugin]);
  await tick(60_000);
  await startup.resolve(Plugin);
  expect([startup.component(Outbox).state, run.mock.calls.length, problemsIn(logs)]).toEqual([
    'stopped',
    1,
    [expect.stringMatching(/^warn: Outbox.run has returned/)],
  ]);
  await startup.component(Outbox).start();
  expect(run).toHaveBeenCalledTimes(2);
});

test('a mock, or a spy on run, may return without a warning', async () => {
  const [Mocked, Spied, Empty] = [serviceOf(crash), serviceOf(crash), serviceOf(crash)];
  const mock = { run: async () => {} };
  jest.spyOn(Spied.prototype, 'run').mockResolvedValue(undefined);
  const builder = builderOf([Mocked, Spied, Empty]);
  const { app, startup, logs } = await appOf(
    builder.overrideProvider(Mocked).useValue(mock).overrideProvider(Empty).useValue({}),
  );
  await app.init();
  await settle();
  expect([startup.components().map(({ state }) => state), problemsIn(logs)]).toEqual([
    ['stopped', 'stopped'],
    [],
  ]);
  await startup.component(Empty).stop();
  expect(startup.component(Empty)).toMatchObject({ name: 'Outbox', state: 'stopped' });
});

test('an Observable is waited for at the stop, and unsubscribed from only when that times out', async () => {
  const messages = new Subject();
  const { module, logs, tick } = await startOnClock([serviceOf(() => messages)]);
  const closing = watch(module.close());
  await tick(19_999);
  expect([messages.observed, closing.settled]).toEqual([true, false]);
  await tick(1);
  await closing.done;
  expect([messages.observed, problemsIn(logs).at(-1)]).toEqual([
    false,
    expect.stringContaining('end its Observable'),
  ]);
});

test('with intake: false it is restarted during the drain too', async () => {
  const [failing, request] = [gate(), gate()];
  const run = ({ attempt, signal }) =>
    attempt === 1 ? failing.pass().then(crash) : aborted(signal);
  const Writer = serviceOf(run, { intake: false });
  const { module, startup, tick } = await startOnClock([Writer]);
  void startup.track('request', request.pass);
  const closing = await beginDrain(module);
  failing.open();
  await tick(100);
  expect(startup.component(Writer)).toMatchObject({ state: 'running', failures: 1 });
  request.open();
  await closing.done;
});

test('an abort that is the cause of its error is a clean stop too', async () => {
  const wrap = (cause) => Promise.reject(new Error('Polling has ended', { cause }));
  const { app, logs } = await start([
    serviceOf(({ signal }) => setTimeout(60_000, 0, { signal }).catch(wrap)),
  ]);
  await app.close();
  expect(problemsIn(logs)).toEqual([]);
});

test('a run that calls shutdown() may return without a warning', async () => {
  const working = gate();
  const { startup, logs } = await start([
    serviceOf(() => working.pass().then(() => startup.shutdown(3))),
  ]);
  working.open();
  await until(() => logs.some((it) => it.includes('Shut down in')));
  expect(problemsIn(logs)).toEqual([]);
});

test('a last failure during startup is what init() rejects with', async () => {
  const Cache = serviceOf(crash, { retry: 0, intake: false });
  const error = await failure([
    Cache,
    providerOf('Warm', [], { run: settle }, { '': ApplicationRunner() }),
  ]);
  expect(error.message).toMatch(
    /^Startup was cancelled by .*Outbox.run, which has no retries left/,
  );
});

test('an error of its own at the stop is a failed stop, and no restart follows', async () => {
  const { app, logs } = await start([serviceOf(({ signal }) => aborted(signal).then(crash))]);
  await app.close();
  expect(problemsIn(logs)).toEqual(['error: Outbox.stop failed: connection lost']);
});

test('a run that ignores its signal is named, and no second one begins beside it', async () => {
  const working = gate();
  const run = jest.fn(({ signal }) => working.pass().then(() => aborted(signal)));
  const Outbox = serviceOf((context) => run(context));
  const { startup, tick, logs } = await startOnClock([Outbox]);
  const outbox = startup.component(Outbox);
  const stopping = watch(outbox.stop());
  await tick(30_000);
  expect([stopping.error.code, outbox.state]).toEqual(['TASK_TIMEOUT', 'stopped']);
  expect(logs.at(-1)).toContain('run() has not ended');
  expect(stopping.error.message).toContain('shutdown.phaseTimeout');
  expect((await rejection(outbox.start())).code).toBe('INVALID_STATE');
  working.open();
  await settle();
  await outbox.start();
  expect([run.mock.calls.length, outbox.state]).toEqual([2, 'running']);
});

test('it runs in a lazy module, and not under a condition that is false or with intake off', async () => {
  const run = jest.fn(({ signal }) => aborted(signal));
  const Off = serviceOf(run);
  Profile('never')(Off);
  const withoutIntake = await start([serviceOf(run)], { intake: false });
  const { startup } = await start([Off]);
  expect(run).not.toHaveBeenCalled();
  expect((await rejection(withoutIntake.startup.components()[0].start())).message).toContain(
    'takes no work',
  );
  await startup.load(() => moduleOf({ providers: [serviceOf(run, { name: 'reports' })] }));
  expect(startup.components()).toMatchObject([{ name: 'reports', state: 'running' }]);
});

test('a run does not inherit the context of the request that starts it', async () => {
  const storage = new AsyncLocalStorage<string>();
  let store: unknown = 'never ran';
  const Outbox = serviceOf(({ signal }) => ((store = storage.getStore()), aborted(signal)), {
    autoStartup: false,
  });
  const { startup } = await start([Outbox]);
  await storage.run('a request', () => startup.component(Outbox).start());
  expect(store).toBeUndefined();
});

test('awaitCalls does not wait for a restarted run that is to outlast the drain', async () => {
  @BackgroundService({ intake: false, retry: { delay: 0 } })
  class Cache {
    async run({ signal, attempt }) {
      await (attempt === 1 ? failing.pass().then(crash) : aborted(signal));
    }
  }
  const failing = gate();
  const { app, startup, logs } = await start([Cache], { shutdown: { awaitCalls: 100 } });
  failing.open();
  await until(
    () => startup.component(Cache).failures === 1 && startup.component(Cache).state === 'running',
  );
  await app.close();
  expect(problemsIn(logs)).toHaveLength(1);
});

test.each<[string, () => any, RegExp]>([
  ['a bad option', () => serviceOf(never, { timeout: 5 } as any), /Unknown option "timeout"/],
  ['a bad limit', () => serviceOf(never, { retry: -1 }), /"retry" cannot be -1/],
  [
    'no run()',
    () => providerOf('Outbox', [], {}, { '': BackgroundService() }),
    /no method run\(\)/,
  ],
  [
    '@SmartLifecycle too',
    () => both(SmartLifecycle()),
    /both @BackgroundService and @SmartLifecycle/,
  ],
  [
    '@ApplicationRunner too',
    () => both(ApplicationRunner()),
    /both @BackgroundService and @ApplicationRunner/,
  ],
])('%s fails startup', async (_, make, message) => {
  expect((await failure([make()])).message).toMatch(message);
});

function both(other: any) {
  const type = providerOf('Outbox', [], { run() {}, start() {}, stop() {} }, { '': other });
  BackgroundService()(type);
  return type;
}

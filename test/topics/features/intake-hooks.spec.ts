import { expect, test } from '@jest/globals';
import { Controller, Get, Sse } from '@nestjs/common';
import {
  ApplicationReadyEvent,
  ApplicationRunner,
  EventListener,
  PostConstruct,
  PreDestroy,
} from 'nestjs-startup';
import { Subject } from 'rxjs';
import {
  appOf,
  beginDrain,
  builderOf,
  create,
  failure,
  listen,
  moduleOf,
  problemsIn,
  providerOf,
  start,
} from '../../support/app.js';
import { fakeClock, gate, never, rejection, until, watch } from '../../support/gates.js';
import { HOOKS } from '../../support/hooks.js';

function relay({ fails = false } = {}) {
  const log: string[] = [];
  const note =
    (name: string) =>
    (...args) =>
      void log.push([name, ...args.filter((it) => typeof it === 'string')].join(' '));
  const Relay = providerOf('Relay', [], Object.fromEntries(HOOKS.map((it) => [it, note(it)])));
  class Database {
    @ApplicationRunner() migrate() {
      if (fails) throw new Error('no such table');
      log.push('migrated');
    }
    @EventListener(ApplicationReadyEvent) ready() {
      log.push('ready');
    }
    @PreDestroy() close() {
      log.push('closed');
    }
  }
  return { log, Relay, providers: [Relay, Database] };
}
const listing = (...hooks: string[]) => ({ intakeHooks: hooks.map((it) => `Relay.${it}`) });

test('listed hooks run once: at ready, and in the drain with their usual argument', async () => {
  const { log, providers } = relay();
  const { app, startup } = await start(providers, listing(...HOOKS));
  await (app as any).close('SIGTERM');
  await app.close();
  expect(log).toEqual([
    'migrated',
    'onModuleInit',
    'onApplicationBootstrap',
    'ready',
    'onModuleDestroy',
    'beforeApplicationShutdown SIGTERM',
    'onApplicationShutdown SIGTERM',
    'closed',
  ]);
  const own = startup.report().tasks.filter(({ name }) => name.startsWith('Relay'));
  expect(own.map(({ stage }) => stage)).toEqual(['intake', 'intake', 'drain', 'drain', 'drain']);
});

test('hooks that are not listed stay in place, and with intake off no listed start is called', async () => {
  const { log, providers } = relay();
  const { app } = await start(providers, { ...listing('onApplicationBootstrap'), intake: false });
  await app.close();
  expect(log.join()).toBe(
    'onModuleInit,migrated,ready,closed,onModuleDestroy,beforeApplicationShutdown,onApplicationShutdown',
  );
});

test('after a failed start, a listed stop is called if its provider was initialised, else by close()', async () => {
  for (const [listed, undone] of [
    ['onApplicationBootstrap', ['onModuleInit', 'onModuleDestroy', 'closed', ...HOOKS.slice(3)]],
    ['onModuleInit', ['onApplicationBootstrap', 'closed']],
  ] as const) {
    const { log, providers } = relay({ fails: true });
    const { app } = await create(providers, listing(listed, 'onModuleDestroy'));
    await rejection(app.init());
    expect(log).toEqual(undone);
    await app.close();
    expect(log.filter((it) => it === 'onModuleDestroy')).toHaveLength(1);
  }
});

test("a module class's hook follows the requests, and can end an event stream", async () => {
  const [request, events, log] = [gate(), new Subject<object>(), [] as string[]];
  @Controller()
  class Api {
    @Get('slow') slow() {
      return request.pass();
    }
    @Sse('events') events() {
      return events;
    }
  }
  const Feed = moduleOf({ controllers: [Api] }, 'Feed');
  Feed.prototype.onApplicationShutdown = () => {
    log.push('stopped');
    events.next({ data: 'bye' });
    events.complete();
  };
  const { app, url, logs } = await listen(
    { imports: [Feed] },
    { intakeHooks: ['Feed.onApplicationShutdown'] },
  );
  const answers = ['slow', 'events'].map(async (it) => (await fetch(`${url}/${it}`)).text());
  await Promise.all([request.reached, until(() => events.observed)]);
  events.next({ data: 'hello' });
  // On the real clock, a busy machine can take over 1 s, and the drain then says that it waits.
  fakeClock();
  const closing = await beginDrain(app);
  expect(log).toEqual([]);
  request.open();
  await closing.done;
  expect([await answers[1], problemsIn(logs)]).toEqual([expect.stringContaining('bye'), []]);
});

test('one that hangs is cut at drainTimeout, keeps no other from stopping, and is not called again', async () => {
  const { log, providers } = relay();
  const Stuck = providerOf('Stuck', [], { onModuleDestroy: () => (log.push('stuck'), never()) });
  const intakeHooks = ['Stuck.onModuleDestroy', 'Relay.onApplicationShutdown'];
  const { app, logs } = await start([...providers, Stuck], {
    intakeHooks,
    shutdown: { drainTimeout: 500 },
  });
  const tick = fakeClock();
  log.length = 0;
  const closing = watch(app.close());
  await tick(400);
  expect(log.toSorted()).toEqual(['onApplicationShutdown', 'stuck']);
  await tick(100);
  await closing.done;
  expect([log.slice(2), problemsIn(logs)]).toEqual([
    ['closed', 'onModuleDestroy', 'beforeApplicationShutdown'],
    [expect.stringMatching(/^error: Stuck.onModuleDestroy failed \(timed out/)],
  ]);
});

test.each(['Rely.onModuleDestroy', 'Relay.onDestroy'])(
  '%s fails startup, with the nearest names',
  async (entry) => {
    const error = await failure(relay().providers, { intakeHooks: [entry] });
    expect([error.code, error.message]).toEqual([
      'INVALID_OPTION',
      expect.stringContaining('The nearest are Relay.onModuleDestroy'),
    ]);
  },
);

test('a mock need not have the listed hooks of its class', async () => {
  const { log, providers, Relay } = relay();
  const { app } = await appOf(
    builderOf(providers, listing(...HOOKS))
      .overrideProvider(Relay)
      .useValue({}),
  );
  await (await app.init()).close();
  expect(log).toEqual(['migrated', 'ready', 'closed']);
});

test("a stop that waits for a provider's endless work names the option, but not for tracked work", async () => {
  const [tracked, polling] = [gate(), gate()];
  const Poller = providerOf(
    'Poller',
    [],
    { run: polling.pass },
    { '': ApplicationRunner({ background: true }) },
  );
  const withRunner = await start([Poller]);
  const tick = fakeClock();
  let closing = withRunner.app.close();
  await tick(1000);
  polling.open();
  await closing;
  expect(problemsIn(withRunner.logs)).toEqual([expect.stringMatching(/Poller.run.*"intakeHooks"/)]);

  const { module, startup, logs } = await create([]);
  await module.init();
  void startup.track('mail', tracked.pass);
  closing = module.close();
  await tick(1000);
  tracked.open();
  await closing;
  expect(problemsIn(logs)).toEqual([
    expect.stringMatching(/\(mail\)\. Waiting for it: shutdown\.$/),
  ]);
});

test('with intake off, a listed stop is not called for a worker whose listed start never was', async () => {
  const { log, providers } = relay();
  const { app } = await start(providers, {
    ...listing('onModuleInit', 'onModuleDestroy'),
    intake: false,
  });
  await app.close();
  expect(log).not.toContain('onModuleDestroy');
});

test('a hook that has a decorator runs once, where that says', async () => {
  const { log, Relay, providers } = relay();
  PostConstruct()(Relay.prototype, 'onModuleInit', {});
  ApplicationRunner({ background: true })(Relay.prototype, 'onApplicationBootstrap', {});
  PreDestroy()(Relay.prototype, 'onApplicationShutdown', {});
  const { app, logs } = await start(providers, listing('onModuleInit'));
  await app.close();
  const calls = log.map((it) => it.split(' ')[0]).filter((it) => it !== 'closed');
  expect(calls.join(' ')).toBe(
    'onModuleInit migrated ready onApplicationBootstrap onApplicationShutdown onModuleDestroy beforeApplicationShutdown',
  );
  expect(problemsIn(logs)).toEqual([
    expect.stringMatching(/lists Relay.onModuleInit, but .* its @PostConstruct/),
  ]);
});

test("endEventStreams: 'subscriptions' ends a GET's stream, and lets a POST's run to its end", async () => {
  const { app } = await create([], { shutdown: { endEventStreams: 'subscriptions' } });
  const reply = gate();
  app.use(async (request, response) => {
    response.writeHead(200, { 'content-type': 'text/event-stream' }).write('\n');
    if (request.method === 'POST') response.end(await reply.pass().then(() => 'data: whole'));
  });
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const [feed, answer] = await Promise.all(['GET', 'POST'].map((method) => fetch(url, { method })));
  const closing = await beginDrain(app);
  expect([await feed.text(), closing.settled]).toEqual(['\n', false]);
  reply.open();
  expect(await answer.text()).toContain('whole');
});

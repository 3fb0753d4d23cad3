// The rules of a component's state, one example each. `properties/components.spec.ts` mixes them.
import { expect, test } from '@jest/globals';
import { Injectable, Scope } from '@nestjs/common';
import {
  ApplicationReadyEvent,
  ApplicationRunner,
  EventListener,
  PostConstruct,
  PreDestroy,
  SmartLifecycle,
  type StopCallback,
} from 'nestjs-startup';
import { beginDrain, create, moduleOf, problemsIn, providerOf, start } from '../../support/app.js';
import { components } from '../../support/components.js';
import { aborted, fakeClock, gate, rejection, settle, watch } from '../../support/gates.js';

const slowRetry = { timeout: 100, retry: { retries: 1, delay: 1000 } };

test.each([
  ['start', { '': SmartLifecycle(slowRetry) }],
  ['connect', { connect: PostConstruct(slowRetry) }],
])('a %s that succeeds before its retry is not tried again', async (name, decorators) => {
  const [opening, attempts] = [gate(), [] as number[]];
  const open = ({ attempt }) => (attempts.push(attempt), opening.pass());
  const { module } = await create([providerOf('Db', [], { [name]: open, stop() {} }, decorators)]);
  const tick = fakeClock();
  const starting = watch(module.init());
  await tick(100);
  opening.open();
  await starting.done;
  await tick(1000);
  expect([starting.error, attempts]).toEqual([undefined, [1]]);
});

test('a late start that was using its signal is stopped and tried again, so that its loop runs', async () => {
  const [connecting, log] = [gate(), [] as string[]];
  @SmartLifecycle(slowRetry)
  class Poller {
    async start({ signal }) {
      await connecting.pass();
      log.push(signal.aborted ? 'no loop' : 'polling');
    }
    stop() {
      log.push('stopped');
    }
  }
  const { module } = await create([Poller]);
  const tick = fakeClock();
  const starting = module.init();
  await tick(100);
  connecting.open();
  await tick(1000);
  await starting;
  expect(log).toEqual(['no loop', 'stopped', 'polling']);
});

test('with no retry to come, a warning says that its signal has aborted', async () => {
  const connecting = gate();
  const methods = { start: ({ signal }) => connecting.pass().then(() => signal.aborted) };
  const Poller = components().component('Poller', { timeout: 100, optional: true }, [], methods);
  const { module, logs } = await create([Poller]);
  const tick = fakeClock();
  const starting = module.init();
  await tick(100);
  await starting;
  connecting.open();
  await settle();
  expect(logs.at(-1)).toMatch(
    /^warn: Poller.start has succeeded after its timeout.*aborted its signal/,
  );
});

test('a retry that fails because the attempt before it has succeeded does not fail startup', async () => {
  const [first, second] = [gate(), gate()];
  const { log, component } = components();
  const listen = ({ attempt }) =>
    attempt === 1 ? first.pass() : second.pass().then(() => Promise.reject('EADDRINUSE'));
  const options = { timeout: 100, retry: { retries: 1, delay: 0 } };
  const { module } = await create([component('Metrics', options, [], { start: listen })]);
  const tick = fakeClock();
  const starting = module.init();
  await tick(110);
  first.open();
  await settle();
  second.open();
  await (await starting).close();
  expect(log).toEqual(['-Metrics']);
});

test('an optional @PostConstruct that succeeds after shutdown gets its @PreDestroy then', async () => {
  const connecting = gate();
  let isOpen = false;
  class Search {
    @PostConstruct({ optional: true, timeout: 100 }) async connect() {
      await connecting.pass();
      isOpen = true;
    }
    @PreDestroy() disconnect() {
      isOpen = false;
    }
  }
  const { module } = await create([Search]);
  const tick = fakeClock();
  const starting = module.init();
  await tick(100);
  await (await starting).close();
  connecting.open();
  await settle();
  expect(isOpen).toBe(false);
});

test('a start that succeeds after its lazy load has failed is stopped at once', async () => {
  const { log, component } = components();
  const starting = gate();
  const Lazy = moduleOf({
    providers: [component('Feed', { timeout: 100 }, [], { start: starting.pass })],
  });
  const { startup } = await start([]);
  const tick = fakeClock();
  const loading = rejection(startup.load(() => Lazy));
  await tick(100);
  await loading;
  starting.open();
  await settle();
  expect(log).toEqual(['-Feed']);
});

test('stop() aborts the signal that start was given, so start() makes no second loop', async () => {
  let loops = 0;
  @SmartLifecycle({ intake: true })
  class Poller {
    loop: Promise<unknown>;
    start({ signal }) {
      loops++;
      this.loop = aborted(signal).then(() => loops--);
    }
    stop() {
      return this.loop;
    }
  }
  const { startup } = await start([Poller]);
  await startup.stop();
  expect([loops, startup.signal.aborted]).toEqual([0, false]);
  await startup.start();
  await settle();
  expect(loops).toBe(1);
});

test('a stop() that is still queued when shutdown begins stops nothing under the drain', async () => {
  const { log, component } = components();
  const [starting, sending] = [gate(), gate()];
  const Slow = component('Slow', { autoStartup: false }, [], { start: starting.pass });
  const { app, startup } = await start([component('Mailer'), Slow]);
  void startup.track('mail', sending.pass);
  watch(startup.start());
  await starting.reached;
  const stopping = startup.stop();
  const closing = await beginDrain(app);
  starting.open();
  await stopping;
  expect(log).toEqual(['+Mailer']);
  sending.open();
  await closing.done;
  expect(log.toSorted()).toEqual(['+Mailer', '-Mailer', '-Slow']);
});

test('resolve() and load() restart nothing that was stopped by hand, and say what waits for it', async () => {
  const { log, component } = components();
  const Broker = component('Broker');
  const Exporter = component('Exporter', {}, [Broker]);
  Injectable({ scope: Scope.TRANSIENT })(Exporter);
  const { startup, logs } = await start([Broker, Exporter]);
  await startup.stop();
  await startup.resolve(Exporter);
  await startup.load(() => moduleOf({ providers: [component('Unrelated')] }));
  expect([log.splice(0), problemsIn(logs)]).toEqual([
    ['+Broker', '-Broker', '+Unrelated'],
    [expect.stringMatching(/Exporter is not started yet, because it injects Broker/)],
  ]);
  await startup.start();
  expect(log).toEqual(['+Broker', '+Exporter']);
});

test.each([
  [
    'a runner leaves intake to its stage',
    ApplicationRunner({ order: 1 }),
    'called migrated +Consumer',
  ],
  [
    'a ready listener starts intake',
    EventListener(ApplicationReadyEvent),
    'migrated +Consumer called',
  ],
])('start() from %s', async (_, decorator, expected) => {
  const { log, component } = components();
  const methods = {
    call: () => startup.start().then(() => log.push('called')),
    migrate: () => log.push('migrated'),
  };
  const Setup = providerOf('Setup', [], methods, {
    call: decorator,
    migrate: ApplicationRunner({ order: 2 }),
  });
  const Consumer = component('Consumer', { intake: true, autoStartup: false });
  const { app, startup } = await create([Setup, Consumer]);
  await app.init();
  expect(log.join(' ')).toBe(expected);
});

test.each<[string, (done, later: Promise<void>) => unknown]>([
  [
    'in its finally',
    async (done) => {
      try {
        await Promise.reject(new Error('disk full'));
      } finally {
        done();
      }
    },
  ],
  [
    'just before it throws',
    (done) => {
      done();
      throw new Error('disk full');
    },
  ],
  [
    'long before it rejects',
    async (done, later) => {
      done();
      await later;
      throw new Error('disk full');
    },
  ],
])('the error of a stop that calls done() %s is logged once', async (_, stop) => {
  const later = gate();
  const Buffer = components().component('Buffer', {}, [], {
    stop: (done) => stop(done, later.pass()),
  });
  const { startup, logs } = await start([Buffer]);
  await startup.stop();
  later.open();
  await settle();
  expect(problemsIn(logs)).toEqual(['error: Buffer.stop failed: disk full']);
});

/** Replaces a method as tracing decorators do. */
const Traced: MethodDecorator = (_, __, descriptor: any) => {
  const original = descriptor.value;
  descriptor.value = function (...args) {
    return original.apply(this, args);
  };
};

test('a stop(done) behind a decorator gets done, and is waited for', async () => {
  const flushing = gate();
  @SmartLifecycle()
  class Buffer {
    start() {}
    @Traced stop(done: StopCallback) {
      void flushing.pass().then(() => done());
    }
  }
  const { app } = await start([Buffer]);
  const closing = watch(app.close());
  await flushing.reached;
  await settle();
  expect(closing.settled).toBe(false);
  flushing.open();
  await closing.done;
});

test('a decorated stop whose parameter is a rest one, or has a default value, is given none', async () => {
  const given: unknown[] = [];
  @SmartLifecycle()
  class Buffer {
    start() {}
    @Traced stop(force = false) {
      given.push(force);
    }
  }
  @SmartLifecycle()
  class Queue {
    start() {}
    @Traced stop(...args: any[]) {
      given.push(args.length);
    }
  }
  await (await start([Buffer, Queue])).app.close();
  expect(new Set(given)).toEqual(new Set([false, 0]));
});

// `StartupService.component()` and `components()`.
import { expect, test } from '@jest/globals';
import {
  ApplicationRunner,
  ContextStartedEvent,
  ContextStoppedEvent,
  EventListener,
} from 'nestjs-startup';
import { beginDrain, create, problemsIn, providerOf, start } from '../../support/app.js';
import { components } from '../../support/components.js';
import { fakeClock, gate, rejection, watch } from '../../support/gates.js';

/** Relay and Audit inject Broker, which injects Pool. Metrics injects nothing. */
async function startGraph(relayMethods = {}) {
  const { log, component } = components();
  const Pool = component('Pool');
  const Broker = component('Broker', {}, [Pool]);
  const Relay = component(
    'Relay',
    { intake: true },
    [providerOf('Link', [Broker], {})],
    relayMethods,
  );
  const Audit = component('Audit', { phase: 1 }, [Broker]);
  const [Link] = Reflect.getMetadata('self:paramtypes', Relay).map(({ param }) => param);
  const hear = (event) => log.push(event.constructor.name);
  const Events = providerOf(
    'Events',
    [],
    { hear },
    { hear: EventListener([ContextStartedEvent, ContextStoppedEvent]) },
  );
  const started = await start([Pool, Broker, Link, Relay, Audit, component('Metrics'), Events]);
  const [pool, broker, relay, audit] = [Pool, Broker, Relay, Audit].map((it) =>
    started.startup.component(it),
  );
  const logOf = async (call: Promise<unknown>) => (await call, log.splice(0).join(' '));
  log.length = 0;
  return { ...started, log, logOf, pool, broker, relay, audit };
}

test('stop() first stops what injects it, and start() brings that back, with no context event', async () => {
  const { startup, logOf, broker } = await startGraph();
  expect(await logOf(broker.stop())).toBe('-Audit -Relay -Broker');
  expect(
    startup
      .components()
      .map(({ name, state }) => `${name} ${state}`)
      .sort(),
  ).toEqual([
    'Audit stopped',
    'Broker stopped',
    'Metrics running',
    'Pool running',
    'Relay stopped',
  ]);
  expect(await logOf(broker.start())).toBe('+Broker +Relay +Audit');
  expect(await logOf(broker.start())).toBe('');
});

test('start() first starts what it injects, and leaves what was itself stopped by hand', async () => {
  const { logOf, pool, relay, audit } = await startGraph();
  await logOf(audit.stop().then(() => pool.stop()));
  expect(await logOf(relay.start())).toBe('+Pool +Broker +Relay');
  expect(audit.state).toBe('stopped');
});

test('a stop that fails rejects, and what that component injects stays running', async () => {
  const cause = new Error('cannot flush');
  const { logOf, broker, relay } = await startGraph({ stop: () => Promise.reject(cause) });
  const error = await rejection(broker.stop());
  expect([error.task, error.cause, broker.state, relay.state]).toEqual([
    'Relay.stop',
    cause,
    'running',
    'stopped',
  ]);
  expect(await logOf(broker.start())).toBe('-Audit +Relay +Audit');
});

test('a start that fails rejects, and the handle has its error', async () => {
  const cause = new Error('no licence');
  const Profiler = components().component('Profiler', 'plain', [], {
    start: () => Promise.reject(cause),
  });
  const profiler = (await start([Profiler])).startup.component(Profiler);
  expect((await rejection(profiler.start())).cause).toBe(cause);
  expect(profiler).toMatchObject({ name: 'Profiler', state: 'failed', failures: 1, error: cause });
});

test('once shutdown has begun, start() rejects and stop() stops nothing', async () => {
  const { app, startup, log, broker } = await startGraph();
  const request = gate();
  void startup.track('request', request.pass);
  await beginDrain(app);
  await broker.stop();
  expect([(await rejection(broker.start())).code, log]).toEqual(['INVALID_STATE', ['-Relay']]);
  request.open();
});

test('an intake component that a runner stops does not start at ready', async () => {
  const { log, component } = components();
  const Consumer = component('Consumer', { intake: true });
  const run = () => startup.component(Consumer).stop();
  const { app, startup } = await create([
    Consumer,
    providerOf('Setup', [], { run }, { '': ApplicationRunner() }),
  ]);
  await app.init();
  expect(log).toEqual([]);
  await startup.component(Consumer).start();
  expect(log).toEqual(['+Consumer']);
});

test('the log names a stop that awaits a call by hand, which is queued behind it', async () => {
  const { tick, logs, broker, audit } = {
    ...(await startGraph({ stop: () => audit.start() })),
    tick: fakeClock(),
  } as any;
  const stopping = watch(broker.stop());
  await tick(2000);
  expect(problemsIn(logs)).toEqual(
    expect.arrayContaining([
      expect.stringContaining(
        'component(Audit).start() is still waiting after 2 s for component(Broker).stop()',
      ),
      expect.stringContaining(
        'Relay.stop is still running after 2 s. Waiting for it: component(Broker).stop().',
      ),
    ]),
  );
  await tick(28_000);
  await stopping.done;
  await audit.start();
  expect(broker.state).toBe('running');
});

test('any token of a provider finds it, and another is an error that lists the components', async () => {
  const Broker = components().component('Broker');
  class Plain {}
  const { app, startup } = await create([Broker, Plain, { provide: 'BUS', useExisting: Broker }]);
  expect(() => startup.components()).toThrow('not known before startup begins');
  await app.init();
  expect(startup.component('BUS')).toBe(startup.component(Broker));
  expect(() => startup.component(Plain)).toThrow(
    'Plain is no component of this app. Its components are Broker.',
  );
});

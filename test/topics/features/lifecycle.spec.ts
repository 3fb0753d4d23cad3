import { expect, test } from '@jest/globals';
import { ContextStartedEvent, ContextStoppedEvent, EventListener } from 'nestjs-startup';
import { throwError } from 'rxjs';
import { beginDrain, create, providerOf, start } from '../../support/app.js';
import { components } from '../../support/components.js';
import { fakeClock, gate, never, rejection, settle, watch } from '../../support/gates.js';

test('a dependency counts through providers that are not components', async () => {
  const { log, component } = components();
  const Late = component('Late', { phase: 10 });
  const Link = providerOf('Link', [Late], {});
  const { app } = await start([
    component('Early', { phase: -10 }, [Link]),
    Link,
    Late,
    component('Middle'),
  ]);
  await app.close();
  expect(log).toEqual(['+Late', '+Early', '+Middle', '-Early', '-Late', '-Middle']);
});

test('getPhase(), isAutoStartup() and isRunning() win over options and tracking', async () => {
  const { log, component } = components();
  const { app } = await start([
    component('Last', { phase: -5 }, [], { getPhase: () => 5 }),
    component('First', { autoStartup: false }, [], { isAutoStartup: () => true }),
    component('Off', {}, [], { isAutoStartup: () => false }),
    component('AlreadyUp', { phase: 9 }, [], { isRunning: () => true }),
    component('NeverUp', { phase: 9 }, [], { isRunning: () => false }),
  ]);
  await app.close();
  expect(log).toEqual(['+First', '+Last', '+NeverUp', '-AlreadyUp', '-Last', '-First']);
});

test('intake components are ordered only among themselves, and pull plain ones in early', async () => {
  const { log, component } = components();
  const Plain = component('Plain', 'plain');
  const Cron = component('Cron', { intake: true, phase: -1 }, [Plain]);
  const { app } = await start([
    component('Queue', { intake: true }),
    Cron,
    Plain,
    component('Admin', { phase: 99 }, [Cron]),
  ]);
  await app.close();
  expect(log).toEqual([
    '+Plain',
    '+Admin',
    '+Cron',
    '+Queue',
    '-Queue',
    '-Cron',
    '-Admin',
    '-Plain',
  ]);
});

test('start() and stop() take every component, in the order called, and publish', async () => {
  const { log, component } = components();
  class Listener {
    @EventListener([ContextStartedEvent, ContextStoppedEvent]) hear(event) {
      log.push(event.constructor.name);
    }
  }
  const { app, startup } = await start([
    component('Auto', { phase: 1 }),
    component('Plain', 'plain'),
    component('Manual', { autoStartup: false, phase: 2 }),
    Listener,
  ]);
  expect(log.splice(0)).toEqual(['+Auto']);
  await startup.start();
  expect(log.splice(0)).toEqual(['+Plain', '+Manual', 'ContextStartedEvent']);
  await Promise.all([startup.stop(), startup.start()]);
  expect(log.splice(0)).toEqual([
    '-Manual',
    '-Auto',
    '-Plain',
    'ContextStoppedEvent',
    '+Plain',
    '+Auto',
    '+Manual',
    'ContextStartedEvent',
  ]);
  await startup.stop();
  log.length = 0;
  await app.close();
  expect(log).toEqual([]);
  await expect(startup.start()).rejects.toMatchObject({ code: 'INVALID_STATE' });
});

test('a failing start() rejects and leaves the app running', async () => {
  const { component } = components();
  const { startup } = await start([
    component('Bad', 'plain', [], { start: () => Promise.reject(new Error('no')) }),
  ]);
  await expect(startup.start()).rejects.toMatchObject({ code: 'TASK_FAILED', task: 'Bad.start' });
  expect(startup.signal.aborted).toBe(false);
});

test('start() before initialisation is refused', async () => {
  const { startup } = await create([]);
  expect((await rejection(startup.start())).code).toBe('INVALID_STATE');
});

test('stop() during shutdown leaves the components to it', async () => {
  const { log, component } = components();
  const { app, startup } = await start([component('Mailer')]);
  const sending = gate();
  void startup.track('mail', sending.pass);
  const closing = await beginDrain(app);
  await startup.stop();
  expect(log).toEqual(['+Mailer']);
  sending.open();
  await closing.done;
  expect(log).toEqual(['+Mailer', '-Mailer']);
});

test('a getPhase() that throws fails startup by name, before any component starts', async () => {
  const { log, component } = components();
  const cause = new Error('no config');
  const getPhase = () => {
    throw cause;
  };
  const error = await rejection(
    start([component('Db'), component('Mailer', {}, [], { getPhase })]),
  );
  expect([error.task, error.cause, log]).toEqual(['Mailer.getPhase', cause, []]);
});

test('a stop that takes a callback is over when it calls it, not when it returns', async () => {
  const { log, component } = components();
  const flush = gate();
  const { app } = await start([
    component('Queue', { phase: 1 }, [], {
      stop: async (done) => void flush.pass().then(() => done()),
    }),
    component('Db'),
  ]);
  const closing = app.close();
  await flush.reached;
  await settle();
  expect(log).not.toContain('-Db');
  flush.open();
  await closing;
  expect(log).toContain('-Db');
});

test.each<[string, (done) => unknown]>([
  [
    'throws',
    (_done) => {
      throw new Error('boom');
    },
  ],
  ['rejects', (_done) => Promise.reject(new Error('boom'))],
  ['errors as an Observable', (_done) => throwError(() => new Error('boom'))],
  ['passes an error', (done) => done(new Error('boom'))],
])('a stop that %s is logged and does not wait out its timeout', async (_, stop) => {
  const { log, component } = components();
  const { app, logs } = await start([
    component('Bad', { phase: 1 }, [], { stop }),
    component('Db'),
  ]);
  fakeClock();
  await app.close();
  expect(log).toContain('-Db');
  expect(logs).toContain('error: Bad.stop failed: boom');
});

test('a stop that never calls back is named, and passed at its phase timeout', async () => {
  const { log, component } = components();
  let signal: AbortSignal;
  const stop = (_done, context) => void (signal = context.signal);
  const { app, logs } = await start(
    [component('Stuck', { phase: 7 }, [], { stop }), component('Db')],
    {
      shutdown: { phaseTimeouts: { 7: '6s' } },
    },
  );
  const tick = fakeClock();
  const closing = watch(app.close());
  await tick(5999);
  expect([closing.settled, signal!.aborted, log.includes('-Db')]).toEqual([false, false, false]);
  expect(logs.join('\n')).toMatch(
    /^warn: Stuck.stop is still running after 5 s. Waiting for it: Db.stop./m,
  );
  await tick(1);
  expect([closing.settled, signal!.aborted, log.includes('-Db')]).toEqual([true, true, true]);
  expect(logs.join('\n')).toMatch(
    /^error: Stuck.stop failed \(timed out after 6 s\). .* calls done\(\)/m,
  );
});

test('a phase shares one timeout, and what waited behind a stuck stop gets a second more', async () => {
  const { log, component } = components();
  const Db = component('Db');
  const Second = component('Second', {}, [Db], { stop: never });
  const { app } = await start([component('First', {}, [Second], { stop: never }), Second, Db]);
  const tick = fakeClock();
  const closing = watch(app.close());
  await tick(30_999);
  expect(closing.settled).toBe(false);
  await tick(1);
  expect([closing.settled, log.at(-1)]).toEqual([true, '-Db']);
});

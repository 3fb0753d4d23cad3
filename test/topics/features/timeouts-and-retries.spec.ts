import { expect, jest, test } from '@jest/globals';
import {
  PostConstruct,
  PreDestroy,
  SmartLifecycle,
  StartupError,
  type TaskOptions,
} from 'nestjs-startup';
import { Subject, throwError } from 'rxjs';
import { create, failure, providerOf, start } from '../../support/app.js';
import { aborted, fakeClock, never, settle, until, watch } from '../../support/gates.js';

const mailer = (connect: (context) => unknown, options?: TaskOptions) =>
  providerOf('Mailer', [], { connect }, { connect: PostConstruct(options) });

/** Starts on a fake clock, and gives control back once the first task has begun. */
async function starting(providers: any[], options?) {
  const created = await create(providers, options);
  const tick = fakeClock();
  const init = watch(created.app.init());
  await until(() => init.settled || jest.getTimerCount() > (options?.timeout ? 1 : 0));
  return { ...created, tick, init };
}

test('a timeout applies to each attempt, aborts its signal, and is explained', async () => {
  const signals: AbortSignal[] = [];
  const connect = ({ signal, attempt }) => {
    signals.push(signal);
    return attempt === 1 ? Promise.reject(new Error('connect ECONNREFUSED')) : never();
  };
  const { tick, init } = await starting([
    mailer(connect, { timeout: '5s', retry: { retries: 3, delay: 0 } }),
  ]);
  await tick(14_990);
  expect(init.settled).toBe(false);
  expect(signals.map((signal) => signal.aborted)).toEqual([false, true, true, false]);
  await tick(20);
  expect(init.error).toBeInstanceOf(StartupError);
  expect(init.error).toMatchObject({ code: 'TASK_TIMEOUT', task: 'Mailer.connect' });
  expect(init.error.message.split('\n')).toEqual([
    'Startup failed in Mailer.connect (timed out after 5 s, 4 attempts).',
    'Cause: connect ECONNREFUSED',
    'Try: raise its timeout, or mark it { optional: true } if the app can start without it.',
  ]);
});

test('retries back off, with jitter, up to maxDelay', async () => {
  jest.spyOn(Math, 'random').mockReturnValue(0.5);
  const times: number[] = [];
  const connect = ({ attempt }) => {
    times.push(Date.now());
    if (attempt < 5) throw new Error('not yet');
  };
  const { tick, init, logs } = await starting([
    mailer(connect, { retry: { retries: 9, delay: '1s', maxDelay: '3s' } }),
  ]);
  await tick(10_000);
  expect(init).toMatchObject({ settled: true, error: undefined });
  expect(times.slice(1).map((time, index) => time - times[index])).toEqual([750, 1500, 2250, 2250]);
  expect(logs[0]).toBe(
    'warn: Mailer.connect failed on attempt 1 and is tried again in 750 ms: not yet',
  );
});

test('close() ends the pause before a retry', async () => {
  let attempts = 0;
  const { app, init } = await starting([
    mailer(() => Promise.reject(++attempts), { retry: { retries: 5, delay: '1m' } }),
  ]);
  await settle();
  await app.close();
  await init.done;
  expect([init.error.code, attempts, jest.getTimerCount()]).toEqual(['STARTUP_CANCELLED', 1, 0]);
});

test('an optional failure is logged, and an optional start that failed is not stopped', async () => {
  const stop = jest.fn();
  const Tracer = providerOf(
    'Tracer',
    [],
    { start: () => Promise.reject(new Error('down')), stop },
    { '': SmartLifecycle({ optional: true, name: 'tracing' }) },
  );
  const { app, logs } = await start([Tracer]);
  await app.close();
  expect(logs).toContain('warn: tracing is optional, and failed: down');
  expect(stop).not.toHaveBeenCalled();
});

test('an Observable is awaited until it completes, not until it emits', async () => {
  const progress = new Subject<number>();
  const { init } = await starting([mailer(() => progress)]);
  progress.next(1);
  await settle();
  expect(init.settled).toBe(false);
  progress.complete();
  await init.done;
  expect(init.error).toBeUndefined();
});

test('an Observable that errors fails, and one that overruns is unsubscribed', async () => {
  expect((await failure([mailer(() => throwError(() => 'no'))])).cause).toBe('no');
  const endless = new Subject();
  expect((await failure([mailer(() => endless, { timeout: 1 })])).code).toBe('TASK_TIMEOUT');
  expect(endless.observed).toBe(false);
});

test("a finished task's signal aborts at shutdown, but a destroy callback's does not", async () => {
  const contexts: any[] = [];
  class Poller {
    @PostConstruct({ timeout: '1s' }) up(context) {
      contexts.push({ ...context });
    }
    @PreDestroy() down(context) {
      contexts.push(context);
    }
  }
  const { app } = await start([Poller]);
  expect(contexts[0].signal.aborted).toBe(false);
  await app.close();
  expect(contexts.map(({ signal }) => signal.aborted)).toEqual([true, false]);
});

test('the timeout option bounds the whole of startup and names what was running', async () => {
  let wasAborted = false;
  const connect = ({ signal }) =>
    aborted(signal)
      .then(() => (wasAborted = true))
      .then(never);
  const { tick, init, startup } = await starting([mailer(connect)], { timeout: '1m' });
  await tick(60_000);
  expect(init.error).toMatchObject({ code: 'STARTUP_TIMEOUT', task: 'Mailer.connect' });
  expect([wasAborted, startup.report().tasks[0].status]).toEqual([true, 'timed-out']);
});

test('a destroy callback or Nest hook that fails or overruns is logged, and the rest go on', async () => {
  const log: string[] = [];
  const Db = providerOf('Db', [], {
    onModuleDestroy: () => log.push('db'),
    onApplicationShutdown: () => log.push('last'),
  });
  const boom = () => {
    throw new Error('boom');
  };
  const Bad = providerOf(
    'Bad',
    [Db],
    { quick: never, onModuleDestroy: never, beforeApplicationShutdown: boom },
    { quick: PreDestroy({ timeout: '1s' }) },
  );
  const { app, logs } = await start([Bad, Db]);
  const tick = fakeClock();
  const closing = watch(app.close());
  await tick(31_000);
  expect([closing.settled, closing.error, log]).toEqual([true, undefined, ['db', 'last']]);
  expect(logs.filter((line) => line.startsWith('error'))).toEqual([
    'error: Bad.quick failed (timed out after 1 s).',
    'error: Bad.onModuleDestroy failed (timed out after 30 s).',
    'error: Bad.beforeApplicationShutdown failed: boom',
  ]);
});

test('past shutdown.timeout everything is still called, but nothing is waited for', async () => {
  const log: string[] = [];
  const stuck = (name: string) => () => {
    log.push(name);
    return never();
  };
  const Stuck = providerOf(
    'Stuck',
    [],
    {
      start() {},
      stop: stuck('stop'),
      onModuleDestroy: stuck('destroy'),
      onApplicationShutdown: stuck('shutdown'),
    },
    { '': SmartLifecycle() },
  );
  const { app } = await start([Stuck], { shutdown: { timeout: '2s' } });
  const tick = fakeClock();
  const closing = watch(app.close());
  await tick(1999);
  expect(log).toEqual(['stop']);
  await tick(10);
  await tick(10);
  expect([closing.settled, log, jest.getTimerCount()]).toEqual([
    true,
    ['stop', 'destroy', 'shutdown'],
    0,
  ]);
});

test.each([
  ['\nInvalid call:\n\n\nNo server', 'Invalid call: No server'],
  ['\nInvalid call:\n\n\n', 'Invalid call: ECONNREFUSED'],
])("a retry's warning gives its reason on one line: %j", async (message, reason) => {
  const connect = ({ attempt }) => {
    if (attempt === 1) throw Object.assign(new Error(message), { code: 'ECONNREFUSED' });
  };
  const retry = { retries: 1, delay: '0' };
  const { logs } = await start([
    providerOf('Db', [], { connect }, { connect: PostConstruct({ retry }) }),
  ]);
  expect(logs[0]).toBe(
    `warn: Db.connect failed on attempt 1 and is tried again in 0 ms: ${reason}`,
  );
});

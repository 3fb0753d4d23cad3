import { expect, test } from '@jest/globals';
import { Inject } from '@nestjs/common';
import {
  ApplicationEventPublisher,
  ApplicationRunner,
  EventListener,
  PostConstruct,
  PreDestroy,
  SmartLifecycle,
  StartupService,
  TaskFailedEvent,
} from 'nestjs-startup';
import { create, failure, problemsIn, providerOf, start } from '../../support/app.js';
import { failureListener } from '../../support/components.js';
import { aborted, fakeClock, gate, never, settle, watch } from '../../support/gates.js';

const fail = (message: string) => Promise.reject(new Error(message));

test('each failure that is otherwise only logged is published, with its name and its error', async () => {
  const { heard, Listener } = failureListener();
  class Sold {}
  @SmartLifecycle()
  class Work {
    @PostConstruct({ optional: true }) init() {
      return fail('optional');
    }
    @ApplicationRunner({ background: true }) warm() {
      return fail('runner');
    }
    @EventListener(Sold, { background: true }) index() {
      return fail('listener');
    }
    start() {}
    stop() {
      return fail('stop');
    }
    @PreDestroy() close() {
      return fail('destroy');
    }
    onApplicationShutdown() {
      return fail('hook');
    }
  }
  // The listener injects Work, so it is destroyed before Work's last callbacks fail.
  Inject(Work)(Listener, undefined, 0);
  Listener.prototype.onModuleDestroy = () => {};
  const { app, startup } = await start([Work, Listener]);
  await app.get(ApplicationEventPublisher).publishEvent(new Sold());
  await startup.track('mail', () => fail('track')).catch(() => {});
  await app.close();
  expect(heard.map(({ task, error, count }) => `${task} ${error.message} ${count}`).sort()).toEqual(
    [
      'Work.close destroy 1',
      'Work.index listener 1',
      'Work.init optional 1',
      'Work.onApplicationShutdown hook 1',
      'Work.stop stop 1',
      'Work.warm runner 1',
      'mail track 1',
    ],
  );
});

test('a timeout has an error of ours, and work that obeys its signal at shutdown is no failure', async () => {
  const { heard, Listener } = failureListener();
  const Db = providerOf('Db', [], { close: never }, { close: PreDestroy({ timeout: 100 }) });
  const { module, startup } = await create([Db, Listener]);
  await module.init();
  void startup.track('poll', ({ signal }) => aborted(signal).then(() => signal.throwIfAborted()));
  const tick = fakeClock();
  const closing = module.close();
  await tick(100);
  await closing;
  expect(heard).toMatchObject([{ task: 'Db.close', error: { code: 'TASK_TIMEOUT' } }]);
});

test('one name is published once a minute, with the count since its last event', async () => {
  const { heard, Listener } = failureListener();
  const { startup } = await start([Listener]);
  const tick = fakeClock();
  const track = (name: string) => startup.track(name, () => fail('down')).catch(() => {});
  for (const name of ['mail', 'mail', 'sms', 'mail']) await track(name);
  await tick(60_000);
  await track('mail');
  await settle();
  expect(heard.map(({ task, count }) => `${task} ${count}`)).toEqual(['mail 1', 'sms 1', 'mail 3']);
});

test("a listener's failure is only logged, keeps no other from hearing, and cannot fail startup", async () => {
  const { heard, Listener } = failureListener();
  class Broken {
    @PostConstruct({ optional: true }) init() {
      return fail('no cache');
    }
    @EventListener(TaskFailedEvent, { order: 1 }) report() {
      return fail('no Sentry');
    }
  }
  const { logs } = await start([Broken, Listener]);
  await settle();
  expect([heard.map(({ task }) => task), problemsIn(logs).at(-1)]).toEqual([
    ['Broken.init'],
    'error: Broken.report failed: no Sentry',
  ]);
});

test('a listener whose own track() fails is not called without end', async () => {
  let calls = 0;
  class Reporter {
    @Inject(StartupService) startup: StartupService;
    @EventListener(TaskFailedEvent) report() {
      calls++;
      void this.startup.track('report', () => fail('no Sentry'));
    }
  }
  const { startup } = await start([Reporter]);
  void startup.track('mail', () => fail('down'));
  await settle();
  expect(calls).toBe(2);
});

test('nobody waits for a listener but shutdown', async () => {
  const sending = gate();
  const Reporter = providerOf(
    'Reporter',
    [],
    { hear: sending.pass },
    { hear: EventListener(TaskFailedEvent) },
  );
  const Cache = providerOf(
    'Cache',
    [],
    { init: () => fail('down') },
    { init: PostConstruct({ optional: true }) },
  );
  const { app } = await start([Reporter, Cache]);
  const closing = watch(app.close());
  await settle();
  expect(closing.settled).toBe(false);
  sending.open();
  await closing.done;
});

test('a failure from before a failed start is still heard, and what fails startup is not published', async () => {
  const { heard, Listener } = failureListener();
  class Db {
    @PostConstruct({ optional: true }) warm() {
      return fail('no cache');
    }
    @PostConstruct() connect() {
      return fail('no database');
    }
  }
  await failure([Db, Listener]);
  expect(heard.map(({ task }) => task)).toEqual(['Db.warm']);
});

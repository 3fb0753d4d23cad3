import { expect, test } from '@jest/globals';
import { Inject } from '@nestjs/common';
import {
  ApplicationEventPublisher,
  EventListener,
  PreDestroy,
  SmartLifecycle,
} from 'nestjs-startup';
import { Subject } from 'rxjs';
import { beginDrain, problemsIn, providerOf, start } from '../../support/app.js';
import { fakeClock, gate, never, settle, watch } from '../../support/gates.js';

class Ordered {}

async function auditing(listen: () => unknown, publishIn?: string) {
  const log: string[] = [];
  class Db {
    @PreDestroy() close() {
      log.push('closed');
    }
  }
  class Audit {
    @Inject(Db) db: Db;
    @EventListener(Ordered, { background: true }) hear() {
      return listen();
    }
  }
  const publish = () => publisher.publishEvent(new Ordered());
  const methods = {
    start() {},
    stop() {},
    destroy() {},
    ...(publishIn && { [publishIn]: publish }),
  };
  const decorators = { '': SmartLifecycle(), destroy: PreDestroy() };
  const started = await start([Db, Audit, providerOf('Buffer', [Audit], methods, decorators)]);
  const publisher = started.app.get(ApplicationEventPublisher);
  return { ...started, log, publish };
}

test('an Observable that one returns is waited for', async () => {
  const post = new Subject<void>();
  const { app, log, publish } = await auditing(() => post);
  await publish();
  const closing = await beginDrain(app);
  expect([post.observed, log]).toEqual([true, []]);
  post.complete();
  await closing.done;
  expect(log).toEqual(['closed']);
});

test('one that never completes is named at drainTimeout, and unsubscribed from', async () => {
  const endless = new Subject<void>();
  const { app, logs, publish } = await auditing(() => endless);
  await publish();
  const tick = fakeClock();
  const closing = await beginDrain(app);
  await tick(20_000);
  await closing.done;
  expect([endless.observed, problemsIn(logs).at(-1)]).toEqual([
    false,
    expect.stringMatching(/^error: Audit.hear was cancelled, but did not end in time/),
  ]);
  expect(problemsIn(logs)[0]).toContain('takeUntil(startup.closing$)');
});

test('one that shutdown.timeout cuts is named once in the summary', async () => {
  const Audit = providerOf(
    'Audit',
    [],
    { hear: never },
    { hear: EventListener(Ordered, { background: true }) },
  );
  const { app, logs } = await start([Audit], { shutdown: { timeout: 500 } });
  await app.get(ApplicationEventPublisher).publishEvent(new Ordered());
  const tick = fakeClock();
  const closing = (app as any).close('SIGTERM');
  await tick(500);
  await tick(10);
  await closing;
  expect(logs.at(-1)).toMatch(/ Failed or cut: Audit.hear.$/);
});

test.each(['stop', 'destroy'])(
  'one whose event comes from a %s callback ends before the next provider closes',
  async (callback) => {
    const saving = gate();
    const { app, log } = await auditing(saving.pass, callback);
    const closing = watch(app.close());
    await saving.reached;
    await settle();
    expect(log).toEqual([]);
    saving.open();
    await closing.done;
    expect(log).toEqual(['closed']);
  },
);

test("close() waits for one whose event comes from Nest's last hook", async () => {
  const saving = gate();
  const Last = providerOf(
    'Last',
    [],
    { hear: saving.pass, onApplicationShutdown: () => publisher.publishEvent(new Ordered()) },
    { hear: EventListener(Ordered, { background: true }) },
  );
  const { app } = await start([Last]);
  const publisher = app.get(ApplicationEventPublisher);
  const closing = watch(app.close());
  await saving.reached;
  await settle();
  expect(closing.settled).toBe(false);
  saving.open();
  await closing.done;
});

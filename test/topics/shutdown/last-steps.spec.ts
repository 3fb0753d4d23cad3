// The end of a stop: the senders' flush, the summary, and the limit around it all.
import { expect, jest, test } from '@jest/globals';
import { ClientProxy } from '@nestjs/microservices';
import { PreDestroy } from 'nestjs-startup';
import { create, providerOf, start } from '../../support/app.js';
import { fakeClock, gate, never, settle, until, watch } from '../../support/gates.js';

/** A client whose broker confirms an event when `confirm` resolves. */
function clientOf(confirm: () => Promise<unknown>) {
  class Broker extends ClientProxy {
    async connect() {}
    close() {}
    unwrap(): any {}
    publish(): any {}
    dispatchEvent(): any {
      return confirm();
    }
  }
  const client = new Broker();
  return { client, provider: { provide: 'BROKER', useValue: client } };
}

const closeAtSignal = (app) => watch(app.close('SIGTERM'));

test('an event that the last hook sends is waited for, and the summary follows it', async () => {
  const confirmation = gate();
  const { client, provider } = clientOf(confirmation.pass);
  const onApplicationShutdown = () => void client.emit('stopped', {});
  const { app, logs } = await start([provider, providerOf('Last', [], { onApplicationShutdown })]);
  logs.length = 0;
  fakeClock();
  const closing = closeAtSignal(app);
  await confirmation.reached;
  await settle();
  expect([closing.settled, logs]).toEqual([false, []]);
  confirmation.open();
  await closing.done;
  expect(logs).toEqual(['log: Shut down in 0 ms.']);
});

test('shutdown.timeout bounds the wait for that event, and the summary names it last', async () => {
  const confirmation = gate();
  const { client, provider } = clientOf(confirmation.pass);
  const { app, logs } = await start([provider], { shutdown: { timeout: 500, drainTimeout: 4000 } });
  client.emit('order.created', {});
  const tick = fakeClock();
  const closing = closeAtSignal(app);
  await until(() => jest.getTimerCount() > 1);
  await tick(499);
  expect(closing.settled).toBe(false);
  await tick(1);
  await closing.done;
  expect(logs.at(-1)).toBe(
    'log: Shut down in 500 ms. Failed or cut: Client BROKER drain (order.created).',
  );
});

test('a callback whose turn comes after shutdown.timeout is said to have had no time', async () => {
  const Db = providerOf('Db', [], { onModuleDestroy: never });
  const Mail = providerOf('Mail', [Db], { onModuleDestroy: never });
  const { app, logs } = await start([Db, Mail], { shutdown: { timeout: 500 } });
  const tick = fakeClock();
  const closing = watch(app.close());
  await tick(500);
  await tick(10);
  await closing.done;
  expect(logs.at(-1)).toBe('error: Db.onModuleDestroy failed (no time was left to wait for it).');
});

test('a close() during a rollback shares its time limit', async () => {
  const undoing = gate();
  const fail = () => Promise.reject(new Error('no such table'));
  class Job {
    @PreDestroy() destroy() {
      return undoing.pass();
    }
  }
  // A rollback leaves the hooks of a provider that never initialised to close().
  const Unready = providerOf('Unready', [Job], { onModuleInit: fail, onModuleDestroy: never });
  const { module } = await create([Job, Unready], { shutdown: { timeout: 500 } });
  const tick = fakeClock();
  const starting = watch(module.init());
  await undoing.reached;
  const closing = watch(module.close());
  await tick(500);
  for (let turn = 0; turn < 5; turn++) await tick(1);
  expect([starting.settled, closing.settled, jest.getTimerCount()]).toEqual([true, true, 0]);
});

// Functions as the `initMethod` and `destroyMethod` of `withLifecycle`.
import { expect, test } from '@jest/globals';
import { withLifecycle } from 'nestjs-startup';
import { appOf, builderOf, failure, start } from '../../support/app.js';

function database() {
  const log: unknown[] = [];
  const connect = () => ({
    $client: { query: (sql) => log.push(sql), end: () => log.push('end') },
  });
  const provider = withLifecycle(
    { provide: 'DB', useFactory: connect },
    {
      initMethod: (db, { attempt }) => {
        db.$client.query(`select ${attempt}`);
        if (attempt === 1) throw new Error('not yet');
      },
      destroyMethod: (db, { signal }) => signal.aborted || db.$client.end(),
      retry: { retries: 1, delay: 0 },
    },
  );
  return { log, connect, provider };
}

test('each is given the object and a context, and is named by its token', async () => {
  const { log, provider } = database();
  const { app, startup } = await start([provider]);
  await app.close();
  expect([log, startup.report().tasks.map(({ name }) => name)]).toEqual([
    ['select 1', 'select 2', 'end'],
    ['DB.initMethod', 'DB.destroyMethod'],
  ]);
});

test("a test's mock need not have what they call, and a real replacement is given to them", async () => {
  const { log, connect, provider } = database();
  for (const replacement of [{}, connect()]) {
    const { app } = await appOf(builderOf([provider]).overrideProvider('DB').useValue(replacement));
    await (await app.init()).close();
  }
  expect(log).toEqual(['select 1', 'select 2', 'end']);
});

test('without a mock, a TypeError fails startup as any error does', async () => {
  const provider = withLifecycle(
    { provide: 'DB', useValue: {} },
    { initMethod: (db: any) => db.connect() },
  );
  expect((await failure([provider])).task).toBe('DB.initMethod');
});

test('anything but a name or a function is refused', async () => {
  const provider = withLifecycle({ provide: 'DB', useValue: {} }, { destroyMethod: 5 as any });
  expect((await failure([provider])).message).toContain('the name of a method, or a function');
});

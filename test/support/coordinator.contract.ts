import { expect, test } from '@jest/globals';
import { provideRunner, type Coordinator, type RunnerOptions } from 'nestjs-startup';
import { create, start } from './app.js';
import { aborted, gate, rejection, settle, until, watch } from './gates.js';

export interface Store {
  /** A replica's own coordinator, on a store that is empty at the start of each test. */
  connect(): Coordinator;
  /** Takes the locks from whoever holds them. */
  breakLocks(): unknown;
}

/** What every coordinator must do, by itself and under real apps. */
export function coordinatorContract(open: () => Store | Promise<Store>) {
  async function replica(store: Store, options: RunnerOptions, run: (...args: any[]) => unknown) {
    const created = await create(
      [provideRunner({ name: 'job', useFactory: () => run, ...options })],
      { coordinator: store.connect() },
    );
    const isWaiting = () =>
      until(() => created.logs.some((line) => line.includes('job waits for')));
    return {
      ...created,
      init: watch(created.app.init()),
      isWaiting,
      status: () => created.startup.report().tasks[0].status,
    };
  }

  test('a lock has one holder, also within a process, until it is released', async () => {
    const store = await open();
    const [one, two] = [store.connect(), store.connect()];
    const lock = await one.tryLock('a');
    expect([await two.tryLock('a'), await one.tryLock('a')]).toEqual([undefined, undefined]);
    const other = await two.tryLock('b');
    await lock!.release();
    const next = await two.tryLock('a');
    await lock!.release();
    expect([await one.tryLock('a'), lock!.signal.aborted]).toEqual([undefined, false]);
    await Promise.all([other!.release(), next!.release()]);
  });

  test.each(["'; DROP TABLE startup_ledger; --", '__proto__', 'ключ 🔑 $1 *', 'k'.repeat(500)])(
    'the key %.20s is data',
    async (key) => {
      const store = await open();
      const [one, two] = [store.connect(), store.connect()];
      expect(await one.isDone(key)).toBe(false);
      await Promise.all([one.markDone(key), two.markDone(key)]);
      expect([await two.isDone(key), await two.isDone(`${key} `)]).toEqual([true, false]);
      await (await one.tryLock(key))!.release();
    },
  );

  test('once: one replica runs, the others wait and skip, and so does a later one', async () => {
    const [store, work] = [await open(), gate()];
    let runs = 0;
    const run = () => {
      runs++;
      return work.pass();
    };
    const holder = await replica(store, { once: 'seed' }, run);
    await work.reached;
    const waiter = await replica(store, { once: 'seed' }, run);
    await waiter.isWaiting();
    expect([waiter.init.settled, waiter.logs]).toEqual([
      false,
      ['log: job waits for once key "seed", held elsewhere.'],
    ]);
    work.open();
    await Promise.all([holder.init.done, waiter.init.done]);
    const later = await replica(store, { once: 'seed' }, run);
    await later.init.done;
    expect([runs, holder.status(), waiter.status(), later.status()]).toEqual([
      1,
      'ok',
      'skipped',
      'skipped',
    ]);
  });

  test('once: another takes over from a holder that throws', async () => {
    const [store, work] = [await open(), gate()];
    const holder = await replica(store, { once: 'seed' }, () =>
      work.pass().then(() => Promise.reject(new Error('boom'))),
    );
    await work.reached;
    const waiter = await replica(store, { once: 'seed' }, () => {});
    await waiter.isWaiting();
    work.open();
    await Promise.all([holder.init.done, waiter.init.done]);
    expect([holder.status(), waiter.status()]).toEqual(['failed', 'ok']);
  });

  test('exclusive: every replica runs, one at a time', async () => {
    const [store, log] = [await open(), [] as string[]];
    const run = async () => {
      log.push('(');
      await settle();
      log.push(')');
    };
    const replicas = await Promise.all(
      [1, 2, 3].map(() => replica(store, { exclusive: 'migrate' }, run)),
    );
    await Promise.all(replicas.map(({ init }) => init.done));
    expect(log.join('')).toBe('()()()');
  });

  test('a lost lock aborts the signal and fails the task, which is not recorded', async () => {
    const [store, work] = [await open(), gate()];
    let reason: any;
    const holder = await replica(store, { once: 'seed' }, async (_, { signal }) => {
      void work.pass();
      await aborted(signal);
      reason = signal.reason;
    });
    await work.reached;
    await store.breakLocks();
    await holder.init.done;
    expect([holder.init.error.code, reason.code, await store.connect().isDone('seed')]).toEqual([
      'LOCK_LOST',
      'LOCK_LOST',
      false,
    ]);
  });

  test("waiting obeys the task's timeout, and close()", async () => {
    const store = await open();
    const lock = await store.connect().tryLock('exclusive:migrate');
    const impatient = await replica(store, { exclusive: 'migrate', timeout: 500 }, () => {});
    const closed = await replica(store, { exclusive: 'migrate' }, () => {});
    await closed.isWaiting();
    await Promise.all([closed.app.close(), closed.init.done, impatient.init.done]);
    expect([impatient.init.error.code, closed.init.error.code]).toEqual([
      'TASK_TIMEOUT',
      'STARTUP_CANCELLED',
    ]);
    await lock!.release();
  });

  test('a holder that overruns keeps its lock until its work really ends', async () => {
    const [store, work] = [await open(), gate()];
    const coordinator = store.connect();
    const runner = provideRunner({
      name: 'job',
      once: 'seed',
      timeout: 500,
      useFactory: () => work.pass,
    });
    expect((await rejection(start([runner], { coordinator }))).code).toBe('TASK_TIMEOUT');
    await work.reached;
    expect(await coordinator.tryLock('once:seed')).toBeUndefined();
    work.open();
    await until(() => coordinator.isDone('seed'));
  });
}

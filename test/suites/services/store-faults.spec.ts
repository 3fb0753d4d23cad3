import { beforeEach, describe, expect, jest, test } from '@jest/globals';
import { Cluster } from 'ioredis';
import { provideRunner } from 'nestjs-startup';
import { PostgresCoordinator } from 'nestjs-startup/postgres';
import { RedisCoordinator } from 'nestjs-startup/redis';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import pg from 'pg';
import { create, failure, start } from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';
import { gate, rejection, until } from '../../support/gates.js';
import {
  emptyStores,
  faultyLink,
  pool,
  POSTGRES_URL,
  redis,
  REDIS_CLUSTER_PORTS,
  REDIS_REPLICA_URL,
  REDIS_URL,
  STANDBY_URL,
} from './stores.js';

beforeEach(emptyStores);

const job = (options, run) => [provideRunner({ name: 'job', useFactory: () => run, ...options })];
const block = (ms: number) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

/** The key "done" is in the ledger. */
async function expectRefusal(coordinator, text: string) {
  const run = jest.fn();
  const { app, startup } = await create(job({ once: 'new', retry: 3 }, run), { coordinator });
  const error = await rejection(app.init());
  expect(error).toMatchObject({
    code: 'COORDINATOR_UNSUITABLE',
    message: expect.stringContaining(text),
  });
  expect(startup.report().tasks[0].attempts).toBe(1);
  const later = await start(job({ once: 'done' }, run), { coordinator });
  expect([later.startup.report().tasks[0].status, run.mock.calls]).toEqual(['skipped', []]);
}

describe('PostgreSQL', () => {
  test('a standby is refused', async () => {
    await new PostgresCoordinator(pool()).markDone('done');
    const { lsn } = (await pool().query('SELECT pg_current_wal_lsn() AS lsn')).rows[0];
    const standby = pool(STANDBY_URL);
    await until(
      async () =>
        (await standby.query('SELECT WHERE pg_last_wal_replay_lsn() >= $1', [lsn])).rowCount,
    );
    const coordinator = new PostgresCoordinator(standby);
    await expectRefusal(coordinator, 'standby');
    expect((await rejection(coordinator.tryLock('a'))).message).toContain('standby');
  });

  test.each([
    ['has no INSERT', 'REVOKE INSERT ON startup_ledger FROM limited'],
    ['is read-only', 'ALTER ROLE limited SET default_transaction_read_only = on'],
    [
      'is kept out by row security',
      'ALTER TABLE startup_ledger ENABLE ROW LEVEL SECURITY; CREATE POLICY reads ON startup_ledger FOR SELECT USING (true)',
    ],
  ])('a role that %s is refused before the work', async (_, restriction) => {
    const admin = pool();
    await new PostgresCoordinator(admin).markDone('done');
    await admin.query(`
      DROP ROLE IF EXISTS limited; CREATE ROLE limited LOGIN; GRANT USAGE ON SCHEMA public TO limited;
      GRANT SELECT, INSERT ON startup_ledger TO limited; ${restriction}`);
    const limited = pool(POSTGRES_URL.replace('test@', 'limited@'));
    await expectRefusal(new PostgresCoordinator(limited), 'refuses the use of the ledger');
  });

  test.each([
    ['raw type parsers', { types: { getTypeParser: () => (text) => text } }],
    ['binary results', { binary: true }],
  ])('a pool with %s sees that a lock is held', async (_, options) => {
    const coordinator = new PostgresCoordinator(pool(POSTGRES_URL, options));
    const lock = await coordinator.tryLock('a');
    expect([await coordinator.tryLock('a'), await coordinator.isDone('a')]).toEqual([
      undefined,
      false,
    ]);
    await lock!.release();
  });

  test('a pool with no error listener outlives dropped connections, and the runner is retried', async () => {
    const bare = new pg.Pool({ connectionString: POSTGRES_URL, application_name: 'bare' });
    onCleanup(() => bare.end());
    const work = gate();
    const runner = job({ once: 'seed', retry: { retries: 3, delay: 10 } }, work.pass);
    const { app, logs } = await create(runner, { coordinator: new PostgresCoordinator(bare) });
    const init = app.init();
    await work.reached;
    // The idle one first, or the retry could take it before it is dropped.
    for (const [which, text] of [
      ['NOT IN', 'dropped an idle'],
      ['IN', 'was lost'],
    ]) {
      await pool().query(
        `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'bare' AND pid ${which} (SELECT pid FROM pg_locks WHERE locktype = 'advisory')`,
      );
      await until(() => logs.join().includes(text));
    }
    work.open();
    await init;
    expect(await new PostgresCoordinator(pool()).isDone('seed')).toBe(true);
  });

  test('a lock that is taken away while the runner holds the thread is noticed', async () => {
    const kill = "SELECT pg_terminate_backend(pid, 5000) FROM pg_locks WHERE locktype = 'advisory'";
    const run = () => void execFileSync('psql', [POSTGRES_URL, '-c', kill]);
    const coordinator = new PostgresCoordinator(pool());
    expect((await failure(job({ exclusive: 'a' }, run), { coordinator })).code).toBe('LOCK_LOST');
  });

  test('a silent link keeps none of the pool’s clients, whichever call it meets', async () => {
    const link = await faultyLink(POSTGRES_URL);
    const db = pool(link.url, { idleTimeoutMillis: 0 });
    const coordinator = new PostgresCoordinator(db);
    await coordinator.isDone('a');
    await Promise.all([1, 2, 3, 4, 5].map(() => db.query('SELECT')));
    const lock = await coordinator.tryLock('a');
    const mute = createServer((socket) => socket.resume()).listen(0, '127.0.0.1');
    onCleanup(() => void mute.close());
    await once(mute, 'listening');
    const unmet = pool(`postgres://test@127.0.0.1:${(mute.address() as any).port}/postgres`);
    link.silence();
    await Promise.all([
      lock!.release(),
      ...['tryLock', 'isDone', 'markDone', 'checkCanRecord'].map((call) =>
        rejection(coordinator[call]('b')),
      ),
      rejection(new PostgresCoordinator(unmet).isDone('b')),
    ]);
    expect([db.totalCount, unmet.totalCount]).toEqual([0, 0]);
  });

  test('a pool that is too small only for the moment is tried again', async () => {
    const coordinator = new PostgresCoordinator(pool(POSTGRES_URL, { max: 2 }));
    const [other, run] = [await coordinator.tryLock('other'), jest.fn()];
    const { app, logs } = await create(job({ exclusive: 'a', retry: 5 }, run), { coordinator });
    const init = app.init();
    await until(() => logs.join().includes('too small'));
    await other!.release();
    await init;
    expect(run).toHaveBeenCalledTimes(1);
  });
});

describe('Redis', () => {
  test.each(['once', 'exclusive'])(
    '%s: a lease that runs out while the runner holds the thread is lost',
    async (kind) => {
      const coordinator = new RedisCoordinator(redis(), { lease: 300 });
      const error = await failure(
        job({ [kind]: 'a' }, () => block(400)),
        { coordinator },
      );
      expect(error).toMatchObject({
        code: 'LOCK_LOST',
        message: expect.stringContaining('lease of 300 ms ran out'),
      });
      expect(await coordinator.isDone('a')).toBe(false);
    },
  );

  test('a lease that has run out by the time it is granted lets no work begin', async () => {
    const [client, run] = [redis(), jest.fn()];
    const set: any = client.set.bind(client);
    client.set = (...args) => set(...args).finally(() => block(400));
    const coordinator = new RedisCoordinator(client, { lease: 300 });
    const error = await failure(job({ exclusive: 'a' }, run), { coordinator });
    expect([error.code, run.mock.calls]).toEqual(['LOCK_LOST', []]);
  });

  test('a replica is refused, even one that takes writes', async () => {
    await new RedisCoordinator(redis()).markDone('done');
    const replica = redis(REDIS_REPLICA_URL);
    await until(() => replica.hexists('nestjs-startup:ledger', 'done'));
    const coordinator = new RedisCoordinator(replica);
    await expectRefusal(coordinator, 'replica');
    expect((await rejection(coordinator.tryLock('a'))).message).toContain('replica');
  });

  test.each(['-hsetnx', '-@write'])('a user with %s is refused before the work', async (rule) => {
    const admin = redis();
    await new RedisCoordinator(admin).markDone('done');
    await admin.call('ACL', 'SETUSER', 'limited', 'reset', 'on', 'nopass', '~*', '+@all', rule);
    const limited = redis(REDIS_URL, { username: 'limited', password: 'any' });
    await expectRefusal(new RedisCoordinator(limited), 'NOPERM');
  });

  test('a cluster that reads from replicas reads the ledger from the primary', async () => {
    const [port, bus, otherPort] = REDIS_CLUSTER_PORTS.split(',');
    const [primary, replica] = [port, otherPort].map((it) => redis(`redis://127.0.0.1:${it}`));
    await primary.call('CLUSTER', 'ADDSLOTSRANGE', 0, 16383);
    await replica.call('CLUSTER', 'MEET', '127.0.0.1', port, bus);
    const id = await primary.cluster('MYID');
    await until(() => replica.cluster('REPLICATE', id).catch(() => false));
    await until(async () => (await primary.cluster('INFO')).includes('cluster_state:ok'));
    await primary.set('moves the offset', 1);
    await until(async () => (await primary.cluster('SLOTS'))[0].length === 4);
    const cluster = new Cluster([{ host: '127.0.0.1', port: Number(port) }], {
      scaleReads: 'slave',
    });
    onCleanup(() => cluster.disconnect());
    // The replica falls behind: it is cut off, and cannot log in again.
    await replica.config('SET', 'masterauth', 'wrong', 'masteruser', 'nobody');
    await primary.call('CLIENT', 'KILL', 'TYPE', 'replica');
    const [coordinator, run] = [new RedisCoordinator(cluster), jest.fn()];
    for (const _ of [1, 2]) await start(job({ once: 'seed' }, run), { coordinator });
    expect([run.mock.calls.length, await cluster.hget('nestjs-startup:ledger', 'seed')]).toEqual([
      1,
      null,
    ]);
  });
});

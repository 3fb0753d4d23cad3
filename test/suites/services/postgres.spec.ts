import { beforeEach, describe, expect, jest, test } from '@jest/globals';
import { provideRunner } from 'nestjs-startup';
import { PostgresCoordinator } from 'nestjs-startup/postgres';
import pg from 'pg';
import { failure } from '../../support/app.js';
import { coordinatorContract } from '../../support/coordinator.contract.js';
import { aborted, rejection } from '../../support/gates.js';
import { freePort } from '../../support/network.js';
import { emptyStores, faultyLink, PGBOUNCER_URL, pool, POSTGRES_URL } from './stores.js';

beforeEach(emptyStores);

const HOLDERS = "FROM pg_locks WHERE locktype = 'advisory'";

describe('the contract', () => {
  coordinatorContract(() => ({
    connect: () => new PostgresCoordinator(pool()),
    breakLocks: () => pool().query(`SELECT pg_terminate_backend(pid) ${HOLDERS}`),
  }));
});

test('replicas that race on an empty database all get the table', async () => {
  const pools = Array.from({ length: 12 }, () => pool());
  for (let round = 0; round < 10; round++) {
    const answers = pools.map((it) =>
      new PostgresCoordinator(it, { table: `public.race_${round}` }).isDone('key'),
    );
    expect(await Promise.all(answers)).toEqual(pools.map(() => false));
  }
});

test('a ledger in format version 1 is read, kept and added to; deleting a row reruns its key', async () => {
  const db = pool();
  await db.query(`
    CREATE TABLE startup_ledger (key text PRIMARY KEY, completed_at timestamptz NOT NULL DEFAULT now());
    INSERT INTO startup_ledger VALUES ('old', '2020-01-01Z')`);
  const coordinator = new PostgresCoordinator(db);
  expect(await coordinator.isDone('old')).toBe(true);
  for (const key of ['old', 'new']) await coordinator.markDone(key);
  const { rows } = await db.query('SELECT * FROM startup_ledger ORDER BY key DESC');
  expect(rows.map((row) => [row.key, row.completed_at.getUTCFullYear() === 2020])).toEqual([
    ['old', true],
    ['new', false],
  ]);
  await db.query("DELETE FROM startup_ledger WHERE key = 'old'");
  expect(await coordinator.isDone('old')).toBe(false);
});

test('the id of a lock is the documented one', async () => {
  const db = pool();
  const lock = await new PostgresCoordinator(db).tryLock('once:seed');
  const id = "('x' || left(encode(sha256(convert_to($1, 'UTF8')), 'hex'), 16))::bit(64)::bigint";
  const { rows } = await db.query(`SELECT pg_try_advisory_xact_lock(${id}) AS free`, [
    'nestjs-startup\n"startup_ledger"\nonce:seed',
  ]);
  await lock!.release();
  expect(rows).toEqual([{ free: false }]);
});

test('a pool too small for its locks and the work is explained', async () => {
  expect(
    (await rejection(new PostgresCoordinator(pool(POSTGRES_URL, { max: 1 })).tryLock('a'))).message,
  ).toMatch(/too small[^]*"max" to 2/);
  const coordinator = new PostgresCoordinator(pool(POSTGRES_URL, { max: 2 }));
  const results: any[] = await Promise.allSettled([
    coordinator.tryLock('a'),
    coordinator.tryLock('b'),
  ]);
  expect(results.flatMap(({ reason }) => reason?.code ?? [])).toEqual(['COORDINATOR_UNSUITABLE']);
  for (const { value } of results) await value?.release();
});

test("PgBouncer's transaction mode is explained and leaves no lock; session mode works when declared", async () => {
  const error = await rejection(
    new PostgresCoordinator(pool(`${PGBOUNCER_URL}/transaction`)).tryLock('a'),
  );
  expect([error.code, error.message.includes("PgBouncer's transaction mode")]).toEqual([
    'COORDINATOR_UNSUITABLE',
    true,
  ]);
  expect((await pool().query(`SELECT 1 ${HOLDERS}`)).rows).toEqual([]);
  const lock = await new PostgresCoordinator(pool(`${PGBOUNCER_URL}/session`), {
    pooler: 'session',
  }).tryLock('a');
  expect(await new PostgresCoordinator(pool()).tryLock('a')).toBeUndefined();
  await lock!.release();
});

test('a link that goes silent is a lost lock', async () => {
  const link = await faultyLink(POSTGRES_URL);
  const lock = await new PostgresCoordinator(pool(link.url)).tryLock('a');
  link.silence();
  await aborted(lock!.signal);
  expect(lock!.signal.reason.message).toContain('stopped answering');
});

test('an unreachable server fails startup, and the task does not run', async () => {
  const run = jest.fn();
  const coordinator = new PostgresCoordinator(
    pool(`postgres://test@127.0.0.1:${await freePort()}/postgres`),
  );
  const error = await failure(
    [provideRunner({ name: 'job', exclusive: 'a', useFactory: () => run })],
    { coordinator },
  );
  expect([error.code, error.message.includes('ECONNREFUSED'), run.mock.calls]).toEqual([
    'COORDINATOR_FAILED',
    true,
    [],
  ]);
});

test('a client in place of a pool, or a table name that is not one, is refused', () => {
  expect(() => new PostgresCoordinator(new pg.Client() as any)).toThrow('not given a pg Pool');
  expect(() => new PostgresCoordinator(pool(), { table: 'a"; DROP TABLE b' })).toThrow(
    '"table" cannot be',
  );
});

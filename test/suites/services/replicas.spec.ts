import { beforeEach, describe, expect, test } from '@jest/globals';
import { Queue } from 'bullmq';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { onCleanup, tempFolder } from '../../support/cleanup.js';
import { until } from '../../support/gates.js';
import { freePort } from '../../support/network.js';
import { runProgram } from '../../support/process.js';
import { emptyStores, faultyLink, pool, POSTGRES_URL, redis, REDIS_URL } from './stores.js';

beforeEach(emptyStores);

describe.each([
  ['PostgreSQL', POSTGRES_URL],
  ['Redis', REDIS_URL],
])('replicas as processes, on %s', (_, STORE_URL) => {
  function deployment() {
    const JOURNAL = join(tempFolder(), 'journal');
    return {
      replica: (env = {}) =>
        runProgram('.build/programs/replica.js', [], { STORE_URL, JOURNAL, ...env }),
      journal: () => readFileSync(JOURNAL, 'utf8').trim().split('\n'),
    };
  }
  const eight = <T>(make: () => T) => Array.from({ length: 8 }, make);

  test('of 8 at once one runs, none is ready before it ends, and a later deploy skips it', async () => {
    const { replica, journal } = deployment();
    const replicas = eight(() => replica({ BEHAVIOUR: 'hold' }));
    await Promise.all(replicas.map((it) => it.prints(/> working|waits for once key "the-key"/)));
    await until(() => replicas.some((it) => it.said.includes('working')));
    expect(journal()).toEqual(['begin']);
    replicas.find((it) => it.said.includes('working'))!.child.kill('SIGUSR2');
    expect(await Promise.all(replicas.map((it) => it.exited))).toEqual(eight(() => 0));
    expect(await replica().exited).toBe(0);
    expect(journal()).toEqual(['begin', 'end', ...eight(() => 'ready'), 'ready']);
  }, 90_000);

  test('exclusive runs never overlap', async () => {
    const { replica, journal } = deployment();
    expect(await Promise.all(eight(() => replica({ GUARD: 'exclusive' }).exited))).toEqual(
      eight(() => 0),
    );
    expect(journal().filter((entry) => entry !== 'ready')).toEqual(
      eight(() => ['begin', 'end']).flat(),
    );
  }, 90_000);

  test.each<[string, string, unknown, string[]]>([
    ['is killed', 'hold', 'SIGKILL', ['working']],
    ['throws', 'throw', 1, ['working', 'aborted AbortError']],
    ['loses its connection', 'hold', 1, ['working', 'aborted StartupError']],
  ])('another takes over from a holder that %s', async (fault, BEHAVIOUR, exit, said) => {
    const { replica, journal } = deployment();
    const link = await faultyLink(STORE_URL);
    const holder = replica({ BEHAVIOUR, STORE_URL: link.url });
    await holder.prints('> working');
    const waiter = replica();
    await waiter.prints('waits for');
    if (fault === 'loses its connection') link.cut();
    else holder.child.kill(fault === 'throws' ? 'SIGUSR2' : 'SIGKILL');
    expect([await holder.exited, holder.said, await waiter.exited]).toEqual([exit, said, 0]);
    expect(journal()).toEqual(['begin', 'begin', 'end', 'ready']);
  });

  test('SIGTERM while waiting exits without waiting for the holder', async () => {
    const { replica, journal } = deployment();
    await replica({ BEHAVIOUR: 'hold' }).prints('> working');
    const waiter = replica();
    await waiter.prints('waits for');
    expect([await waiter.stop(), journal(), waiter.stderr]).toEqual([0, ['begin'], '']);
  });
});

test('with DATABASE_URL, three replicas of the sample migrate and seed once between them', async () => {
  const replicas = [1, 2, 3].map(() =>
    runProgram('sample/dist/main.js', [`--catalogue.inbox=${tempFolder()}`], {
      DATABASE_URL: POSTGRES_URL,
      PORT: '0',
    }),
  );
  await Promise.all(replicas.map((it) => it.prints('Ready in')));
  expect(replicas.flatMap((it) => it.output.match(/Applied \S+|Seeded \d+/g) ?? []).sort()).toEqual(
    ['Applied 001-books.sql', 'Applied 002-year.sql', 'Seeded 3'],
  );
  expect((await pool().query('SELECT key FROM startup_ledger')).rows).toEqual([{ key: 'seed-v1' }]);
  expect(await Promise.all(replicas.map((it) => it.stop()))).toEqual([0, 0, 0]);
}, 90_000);

test('the sample waits, with retries, for its database', async () => {
  const db = pool();
  await db.query('DROP DATABASE IF EXISTS late');
  const DATABASE_URL = POSTGRES_URL.replace(/postgres$/, 'late');
  const sample = runProgram('sample/dist/main.js', [`--catalogue.inbox=${tempFolder()}`], {
    DATABASE_URL,
    PORT: '0',
  });
  await sample.prints('DatabaseChecks.answers failed on attempt 1');
  await db.query('CREATE DATABASE late');
  await sample.prints('Ready in');
  expect(await sample.stop()).toBe(0);
}, 90_000);

test('with REDIS_URL the sample imports through its queue, a backlog only after its migrations', async () => {
  const queue = new Queue('imports', { connection: redis() });
  onCleanup(() => queue.close());
  await queue.add('books', [{ title: 'Waiting', author: 'A', year: null }]);
  const port = await freePort();
  const sample = runProgram('sample/dist/main.js', [`--catalogue.inbox=${tempFolder()}`], {
    PORT: `${port}`,
    REDIS_URL,
  });
  await sample.prints('Ready in');
  const url = `http://127.0.0.1:${port}/books`;
  await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: '{"title":"Posted","author":"A"}',
  });
  await until(async () => (await queue.getCompletedCount()) === 2);
  expect(await (await fetch(url)).text()).toMatch(/Waiting.*Posted/);
  expect([await sample.stop(), sample.stderr]).toEqual([0, '']);
}, 120_000);

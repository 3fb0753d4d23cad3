import { beforeEach, describe, expect, jest, test } from '@jest/globals';
import { Queue } from 'bullmq';
import { provideRunner } from 'nestjs-startup';
import { RedisCoordinator } from 'nestjs-startup/redis';
import { failure } from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';
import { coordinatorContract } from '../../support/coordinator.contract.js';
import { aborted, fakeClock, until } from '../../support/gates.js';
import { freePort } from '../../support/network.js';
import { runProgram } from '../../support/process.js';
import { emptyStores, faultyLink, redis, REDIS_URL } from './stores.js';

beforeEach(emptyStores);

describe('the contract', () => {
  coordinatorContract(() => ({
    connect: () => new RedisCoordinator(redis(), { lease: '3s' }),
    breakLocks: () => redis().flushall(),
  }));
});

test('a lease is renewed while it is held', async () => {
  const client = redis();
  const lock = await new RedisCoordinator(client, { lease: '3s', prefix: 'app:' }).tryLock('a');
  const expiry = () => client.pexpiretime('mutex:app:a');
  const first = await expiry();
  await until(async () => (await expiry()) > first);
  expect(lock!.signal.aborted).toBe(false);
  await lock!.release();
});

test('a holder whose link goes silent gives up before its lease ends', async () => {
  const link = await faultyLink(REDIS_URL);
  const lock = await new RedisCoordinator(redis(link.url), { lease: '6s' }).tryLock('a');
  link.silence();
  await aborted(lock!.signal);
  expect(await redis().exists('mutex:nestjs-startup:a')).toBe(1);
});

test('a ledger in format version 1 is read, kept and added to; deleting a field reruns its key', async () => {
  const client = redis();
  await client.hset('nestjs-startup:ledger', 'old', '2020-01-01T00:00:00.000Z');
  const coordinator = new RedisCoordinator(client);
  expect(await coordinator.isDone('old')).toBe(true);
  for (const key of ['old', 'new']) await coordinator.markDone(key);
  expect(await client.hgetall('nestjs-startup:ledger')).toEqual({
    old: '2020-01-01T00:00:00.000Z',
    new: expect.stringMatching(/^\d{4}-.*Z$/),
  });
  await client.hdel('nestjs-startup:ledger', 'old');
  expect(await coordinator.isDone('old')).toBe(false);
});

test('an unreachable server fails startup, even with a client that queues for ever', async () => {
  const run = jest.fn();
  const client = redis(`redis://127.0.0.1:${await freePort()}`, { maxRetriesPerRequest: null });
  const error = await failure([provideRunner({ name: 'job', once: 'a', useFactory: () => run })], {
    coordinator: new RedisCoordinator(client),
  });
  expect([error.code, run.mock.calls]).toEqual(['COORDINATOR_FAILED', []]);
});

test('a BullMQ worker takes no job before ready, and finishes its active job on SIGTERM', async () => {
  const { port } = new URL(REDIS_URL);
  const queue = new Queue('mail', { connection: redis() });
  onCleanup(() => queue.close());
  await queue.addBulk(['first', 'second'].map((name) => ({ name, data: {} })));
  const worker = runProgram('.build/programs/bullmq.js', [], { REDIS_PORT: port });
  await worker.prints('> migrating');
  await until(async () => (await queue.getWorkersCount()) > 0);
  expect(await queue.getWaitingCount()).toBe(2);
  worker.child.kill('SIGUSR2');
  await worker.prints('> took first');
  expect(await worker.stop()).toBe(0);
  expect(worker.said).toEqual([
    'migrating',
    'migrated',
    'took first',
    'finished first',
    'database closed',
  ]);
  expect(await queue.getJobCounts('completed', 'waiting')).toMatchObject({
    completed: 1,
    waiting: 1,
  });
});

test('a lock that is granted late aborts its signal when its lease ends', async () => {
  const client = redis();
  await client.ping();
  const tick = fakeClock();
  const set: any = client.set.bind(client);
  jest.spyOn(client, 'set').mockImplementation(async (...args) => {
    const reply = await set(...args);
    jest.advanceTimersByTime(8000);
    return reply;
  });
  const { signal } = (await new RedisCoordinator(client).tryLock('late'))!;
  await tick(1900);
  const before = signal.aborted;
  await tick(200);
  expect([before, signal.aborted]).toEqual([false, true]);
});

import { describe, expect, jest, test } from '@jest/globals';
import { provideRunner, type RunnerOptions } from 'nestjs-startup';
import { MemoryCoordinator } from 'nestjs-startup/testing';
import { create, failure, start } from '../../support/app.js';
import { coordinatorContract } from '../../support/coordinator.contract.js';
import { aborted, fakeClock, gate, never, until, watch } from '../../support/gates.js';

const job = (options: RunnerOptions, run: (...args: any[]) => unknown) =>
  provideRunner({ name: 'job', useFactory: () => run, ...options });

describe('MemoryCoordinator', () => {
  coordinatorContract(() => {
    const coordinator = new MemoryCoordinator();
    return { connect: () => coordinator, breakLocks: () => coordinator.loseLocks() };
  });
});

test('a store that fails never lets the task run, unless a retry reaches it', async () => {
  const [coordinator, run] = [new MemoryCoordinator(), jest.fn()];
  const refused = new Error('ECONNREFUSED');
  jest.spyOn(coordinator, 'tryLock').mockRejectedValueOnce(refused).mockRejectedValueOnce(refused);
  const error = await failure([job({ once: 'seed' }, run)], { coordinator });
  expect([error.code, error.message.includes('ECONNREFUSED'), run.mock.calls.length]).toEqual([
    'COORDINATOR_FAILED',
    true,
    0,
  ]);
  await start([job({ once: 'seed', retry: { retries: 1, delay: 0 } }, run)], { coordinator });
  expect(run).toHaveBeenCalledTimes(1);
});

test('a store that never answers fails after 10 s', async () => {
  const coordinator = new MemoryCoordinator();
  const isDone = jest.spyOn(coordinator, 'isDone').mockImplementation(never);
  const { app } = await create([job({ once: 'seed' }, () => {})], { coordinator });
  const tick = fakeClock();
  const init = watch(app.init());
  await until(() => isDone.mock.calls.length > 0);
  await tick(10_000);
  expect(init.error.message).toContain('No answer in 10 s');
});

test('work that returns because it was cancelled is not recorded as done', async () => {
  const [coordinator, work] = [new MemoryCoordinator(), gate()];
  const run = (_, { signal }) => {
    void work.pass();
    return aborted(signal);
  };
  const { app } = await create([job({ once: 'seed' }, run)], { coordinator });
  watch(app.init());
  await work.reached;
  await app.close();
  expect(await coordinator.isDone('seed')).toBe(false);
  expect(await coordinator.tryLock('once:seed')).toBeDefined();
});

test('once and exclusive can share a runner and a key', async () => {
  const [coordinator, run] = [new MemoryCoordinator(), jest.fn()];
  for (const _ of [1, 2])
    await start([job({ once: 'key', exclusive: 'key' }, run)], { coordinator });
  expect(run).toHaveBeenCalledTimes(1);
});

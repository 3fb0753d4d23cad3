// Components with `optional: 'retry'`.
import { expect, jest, test } from '@jest/globals';
import { Injectable, Scope } from '@nestjs/common';
import { ApplicationRunner, PostConstruct, SmartLifecycle } from 'nestjs-startup';
import { create, failure, problemsIn, providerOf } from '../../support/app.js';
import { components, failureListener } from '../../support/components.js';
import { fakeClock, gate, never, settle, watch } from '../../support/gates.js';

/** Starts an app whose search index refuses each start until `server.answer` is replaced. */
async function startWhileDown(options = {}, methods = {}) {
  const { log, component } = components();
  const { heard, Listener } = failureListener();
  const server = { answer: (_context): unknown => Promise.reject(new Error('ECONNREFUSED')) };
  const attempts: number[] = [];
  const start = (context) => (attempts.push(context.attempt), server.answer(context));
  const retry = { delay: '1s', maxDelay: '1s' };
  const Search = component('Search', { optional: 'retry', retry, ...options }, [], {
    start,
    ...methods,
  });
  const Query = component('Query', {}, [Search]);
  Injectable({ scope: Scope.TRANSIENT })(Query);
  const created = await create([Search, component('Indexer', {}, [Search]), Query, Listener]);
  const tick = fakeClock();
  const starting = watch(created.module.init());
  await settle();
  const search = created.startup.component(Search);
  return { ...created, log, heard, server, attempts, tick, starting, search, Query };
}

test('the app starts without it, and it is started when it comes up, and stopped', async () => {
  const { module, log, logs, heard, server, attempts, tick, starting, search } =
    await startWhileDown();
  await starting.done;
  expect([starting.error, log]).toEqual([undefined, ['+Indexer']]);
  await tick(10_000);
  expect(search).toMatchObject({
    state: 'retrying',
    failures: attempts.length,
    error: { message: 'ECONNREFUSED' },
  });
  expect(attempts.slice(0, 3)).toEqual([1, 2, 3]);
  server.answer = () => {};
  await tick(1000);
  expect(search).toMatchObject({ state: 'running', failures: 0, error: undefined });
  expect(logs.filter((it) => it.includes('Search.start ') && !it.includes('Ready in'))).toEqual([
    expect.stringMatching(
      /^warn: Search.start failed, and is tried again in the background .*ECONNREFUSED$/,
    ),
    expect.stringMatching(/^log: Search.start has succeeded, after \d+ failures\.$/),
  ]);
  expect(heard).toMatchObject([{ task: 'Search.start', count: 1 }]);
  await module.close();
  expect(log).toEqual(['+Indexer', '-Indexer', '-Search']);
});

test('startup waits for the attempts that retry gives', async () => {
  const { tick, starting, search, attempts } = await startWhileDown({
    retry: { retries: 1, delay: '1s' },
  });
  expect([starting.settled, search.state]).toEqual([false, 'starting']);
  await tick(1000);
  await starting.done;
  expect([attempts, search.state, search.failures]).toEqual([[1, 2], 'retrying', 2]);
});

test('an attempt has 10 s by default', async () => {
  const { tick, starting, search } = await startWhileDown({}, { start: never });
  await tick(9999);
  expect(starting.settled).toBe(false);
  await tick(1);
  await starting.done;
  expect(search).toMatchObject({ state: 'retrying', error: { code: 'TASK_TIMEOUT' } });
});

test('isRunning() is asked before each retry, so a client that has reconnected is left alone', async () => {
  let isConnected = false;
  const { tick, search, attempts } = await startWhileDown({}, { isRunning: () => isConnected });
  isConnected = true;
  await tick(5000);
  expect([search.state, attempts]).toEqual(['running', [1]]);
});

test('shutdown ends the retries, and stops it though it says that it is not running', async () => {
  const { module, log, starting } = await startWhileDown({}, { isRunning: () => false });
  await starting.done;
  await module.close();
  expect([log.at(-1), jest.getTimerCount()]).toEqual(['-Search', 0]);
});

test('an attempt in flight gets 1 s, is no failure, and is undone if it succeeds after all', async () => {
  const { module, log, logs, server, tick } = await startWhileDown();
  const connecting = gate();
  server.answer = connecting.pass;
  await tick(1000);
  logs.length = 0;
  const closing = watch((module as any).close('SIGTERM'));
  await tick(999);
  expect(closing.settled).toBe(false);
  await tick(1);
  await closing.done;
  expect([logs, log.splice(0).at(-1)]).toEqual([['log: Shut down in 1 s.'], '-Search']);
  connecting.open();
  await settle();
  expect(log).toEqual(['-Search']);
});

test('so does the first attempt, if shutdown comes during that', async () => {
  const { module, log, logs, tick } = await startWhileDown({}, { start: never });
  const closing = watch((module as any).close('SIGTERM'));
  await tick(1000);
  await closing.done;
  expect([logs, log]).toEqual([['log: Shut down in 1 s.'], ['-Search']]);
});

test('start() tries at once, stop() ends the retries, and resolve() waits for neither', async () => {
  const { startup, log, logs, server, attempts, tick, starting, search, Query } =
    await startWhileDown();
  await starting.done;
  await startup.resolve(Query);
  await search.start();
  expect([search.state, attempts]).toEqual(['retrying', [1, 2]]);
  await search.stop();
  await tick(60_000);
  expect([search.state, attempts, log.at(-1)]).toEqual(['stopped', [1, 2], '-Search']);
  server.answer = () => {};
  await search.start();
  expect([search.state, problemsIn(logs).length]).toEqual(['running', 1]);
});

test.each<[string, any]>([
  ['@PostConstruct', { run: PostConstruct({ optional: 'retry' } as any) }],
  ['@ApplicationRunner', { run: ApplicationRunner({ optional: 'retry' } as any) }],
])("'retry' on %s is an error that points to @SmartLifecycle", async (_, decorators) => {
  const error = await failure([providerOf('Search', [], { run() {} }, decorators)]);
  expect([error.code, error.message]).toEqual([
    'INVALID_OPTION',
    expect.stringContaining("@SmartLifecycle({ optional: 'retry' })"),
  ]);
});

test("without 'retry', a retry option still needs its retries", async () => {
  const decorators = { '': SmartLifecycle({ retry: { delay: 5 } }) };
  const error = await failure([providerOf('Search', [], { start() {}, stop() {} }, decorators)]);
  expect(error.message).toContain('"retry.retries" cannot be undefined');
});

// Run by Jest and by Vitest, on real servers.
import { Test } from '@nestjs/testing';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { StartupModule } from 'nestjs-startup';
import { findLeaks } from 'nestjs-startup/testing';
import { spawn } from 'node:child_process';
import { watch } from 'node:fs';
import { createServer } from 'node:net';
import { Worker } from 'node:worker_threads';
import pg from 'pg';

const { REDIS_URL, POSTGRES_URL } = process.env;
const after = async (value, ready) => (await ready(value), value);
let stray;

/** For each provider: what it leaks, how to open it, and how to close it. */
const RESOURCES = {
  REDIS: ['connection', () => after(new Redis(REDIS_URL), (it) => it.ping()), (it) => it.quit()],
  POOL: [
    'connection',
    () =>
      after(new pg.Pool({ connectionString: POSTGRES_URL, idleTimeoutMillis: 0 }), (it) =>
        it.query('SELECT 1'),
      ),
    (it) => it.end(),
  ],
  QUEUE: [
    'connection',
    () => after(new Queue('leaks', { connection: { url: REDIS_URL } }), (it) => it.count()),
    (it) => it.close(),
  ],
  SERVER: ['server', () => createServer().listen(0, '127.0.0.1'), (it) => it.close()],
  WATCHER: ['watcher', () => watch('.'), (it) => it.close()],
  CHILD: ['child process', () => spawn('sleep', ['60'], { stdio: 'ignore' }), (it) => it.kill()],
  THREAD: [
    'worker thread',
    () => new Worker('setInterval(() => {}, 1000)', { eval: true }),
    (it) => it.terminate(),
  ],
  TIMER: ['timer', () => ({ timer: setInterval(() => {}, 1000) }), (it) => clearInterval(it.timer)],
  STRAY: [
    'timer',
    () => {
      stray = setInterval(() => {}, 1000);
      return {};
    },
    () => clearInterval(stray),
  ],
};

test('each open resource is found, and none once they are closing', async () => {
  const own = await after(new Redis(REDIS_URL), (it) => it.ping());
  const providers = Object.entries(RESOURCES).map(([provide, [, useFactory]]) => ({
    provide,
    useFactory,
  }));
  const app = await Test.createTestingModule({
    imports: [StartupModule.forRoot()],
    providers,
  }).compile();
  await app.init();
  await app.close();
  const leaks = await findLeaks(app);
  for (const [name, [, , close]] of Object.entries(RESOURCES)) void close(app.get(name));
  const left = await findLeaks(app);
  await own.quit();
  const expected = Object.entries(RESOURCES).map(([name, [kind]]) => [name, kind]);
  expect(Object.fromEntries(leaks.map((it) => [it.provider, it.kind]))).toEqual(
    Object.fromEntries(expected),
  );
  expect([leaks.length, left]).toEqual([expected.length, []]);
  expect(leaks.find((it) => it.provider === 'REDIS').address).toBe(new URL(REDIS_URL).host);
  expect(leaks.find((it) => it.provider === 'STRAY').address).toMatch(/leaks\.check\.js:\d+$/);
}, 60_000);

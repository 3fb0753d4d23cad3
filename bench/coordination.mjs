// Round trips for a key that is done, and how soon waiters go on after the holder's work ends.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Redis } from 'ioredis';
import { provideRunner, StartupModule } from 'nestjs-startup';
import { PostgresCoordinator } from 'nestjs-startup/postgres';
import { RedisCoordinator } from 'nestjs-startup/redis';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import pg from 'pg';
import { withServers } from '../test/suites/services/servers.mjs';
import { decorate, median, printTable, target } from './support.mjs';

const stores = {
  PostgreSQL: async (connectionString) => {
    const pool = new pg.Pool({ connectionString });
    await pool.query('SELECT 1');
    return { coordinator: new PostgresCoordinator(pool), end: () => pool.end() };
  },
  Redis: async (url) => {
    const client = new Redis(url);
    await client.ping();
    return { coordinator: new RedisCoordinator(client), end: () => client.quit() };
  },
};

/** Gives the time at which the replica was ready. */
async function boot({ coordinator }, key, work) {
  const providers = [provideRunner({ name: 'job', once: key, useFactory: () => work })];
  const root = decorate(class {}, [
    Module({ imports: [StartupModule.forRoot({ coordinator })], providers }),
  ]);
  const app = await NestFactory.createApplicationContext(root, { logger: false });
  const readyAt = performance.now();
  await app.close();
  return readyAt;
}

/** Counts on the wire: a round trip is the server speaking after the client has. */
async function countRoundTrips(open, address, key) {
  const url = new URL(address);
  const { port } = url;
  let count = 0;
  const proxy = createServer((near) => {
    const far = connect(Number(port), '127.0.0.1');
    let isAsked = false;
    near.on('data', () => (isAsked = true));
    far.on('data', () => {
      if (isAsked) count++;
      isAsked = false;
    });
    near.pipe(far).pipe(near);
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  url.port = proxy.address().port;
  const store = await open(url.href);
  count = 0;
  await boot(store, key, () => Promise.reject(new Error('It was done already.')));
  const trips = count;
  await store.end();
  proxy.close();
  return trips;
}

await withServers(async ({ POSTGRES_URL, REDIS_URL }) => {
  const rows = [];
  for (const [name, address] of [
    ['PostgreSQL', POSTGRES_URL],
    ['Redis', REDIS_URL],
  ]) {
    const replicas = await Promise.all(Array.from({ length: 8 }, () => stores[name](address)));
    const lags = [];
    for (let round = 0; round < 20; round++) {
      let finishedAt;
      const work = () => setTimeout(300 + 7 * round).then(() => (finishedAt = performance.now()));
      const readyAt = await Promise.all(replicas.map((it) => boot(it, `key-${round}`, work)));
      lags.push(Math.max(...readyAt) - finishedAt);
    }
    await Promise.all(replicas.map(({ end }) => end()));
    const trips = await countRoundTrips(stores[name], address, 'key-0');
    const worst = Math.max(...lags);
    rows.push({
      Store: name,
      'Round trips for a done key': trips,
      'Last of 7 waiters (median)': `${median(lags).toFixed(0)} ms`,
      Worst: `${worst.toFixed(0)} ms`,
    });
    target(
      `${name}: at most 3 round trips, and waiters go on within 250 ms`,
      trips <= 3 && worst <= 250,
    );
  }
  printTable(rows);
});

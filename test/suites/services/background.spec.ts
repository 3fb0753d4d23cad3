// The recipes of docs/background.md, on servers that go down and come up.
import { describe, expect, test } from '@jest/globals';
import { until } from '../../support/gates.js';
import { runRecipe } from './background.recipes.js';
import { ownPostgres, ownRedis } from './own.servers.js';
import { pool } from './stores.js';

test('an outbox delivers every row across a restart of PostgreSQL, and across SIGTERM in mid-batch', async () => {
  const server = await ownPostgres();
  await server.start();
  const db = pool(server.url);
  const insert = (...bodies: string[]) =>
    db.query('INSERT INTO outbox (body) SELECT unnest($1::text[])', [bodies]);
  await db.query('CREATE TABLE outbox (id serial, body text)');
  await insert('a', 'hold b', 'c');
  const { program, get, sent } = await runRecipe('outbox', { POSTGRES_URL: server.url });

  await program.prints('> holding hold b');
  await server.stop();
  program.child.kill('SIGWINCH');
  await program.prints('Outbox.run failed, and is restarted');
  await server.start();
  // The row was sent, but could not be deleted, so it is sent again.
  await program.prints(/holding hold b[^]*holding hold b/);
  expect(await get('state')).toBe('running');
  await insert('hold d', 'e');
  program.child.kill('SIGWINCH');

  await program.prints('> holding hold d');
  program.child.kill('SIGTERM');
  await program.prints('Outbox.stop is still running');
  expect(await program.stop('SIGWINCH')).toBe(0);
  expect([sent(), (await db.query('SELECT FROM outbox')).rowCount]).toEqual([
    ['a', 'hold b', 'hold b', 'c', 'hold d', 'e'],
    0,
  ]);
}, 60_000);

describe.each([
  ['typeorm', 'POSTGRES_URL', ownPostgres],
  ['redis', 'REDIS_URL', ownRedis],
])('an app whose %s server is down at boot', (recipe, variable, makeServer) => {
  test('serves, connects when it comes up, and closes the connection', async () => {
    const server = await makeServer();
    const { program, get } = await runRecipe(recipe, { [variable]: server.url });
    expect([await get('state'), await get('use')]).toEqual(['retrying', 'down']);
    await get('restart');
    await server.start();
    await until(async () => (await get('state')) === 'running');
    expect(await get('use')).toBe('up');
    await get('restart');
    expect([await get('state'), await get('use')]).toEqual(['running', 'up']);
    expect(await program.stop()).toBe(0);
    expect(program.output).toMatch(/\.start failed, and is tried again .*ECONNREFUSED/);
    expect(program.output).not.toMatch(/ERROR|keeps the process alive/);
  }, 60_000);
});

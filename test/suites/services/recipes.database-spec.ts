import { expect, test } from '@jest/globals';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { installNode } from '../../support/conda.mjs';
import { onCleanup } from '../../support/cleanup.js';
import { outlast, until } from '../../support/gates.js';
import { freePort } from '../../support/network.js';
import { runCommand } from '../../support/process.js';
import { pool, POSTGRES_URL, REDIS_URL } from './stores.js';

/** MikroORM needs Node 22. */
const node = parseInt(process.versions.node) >= 22 ? process.execPath : installNode('.build', 24);

/** An empty database, at a port that refuses connections until `comeUp()`. */
async function databaseFor(library: string) {
  const name = `recipe_${library.replace('-', '_')}`;
  const isMongo = library === 'mongoose';
  if (!isMongo) await pool().query(`CREATE DATABASE ${name}`);
  const url = new URL(isMongo ? process.env.MONGODB_URL! : POSTGRES_URL);
  const serverPort = Number(url.port);
  const link = createServer((client) => {
    const server = connect(serverPort, '127.0.0.1');
    client.pipe(server).pipe(client);
    for (const socket of [client, server])
      socket.on('error', () => [client.destroy(), server.destroy()]);
  });
  onCleanup(() => void link.close());
  Object.assign(url, {
    port: await freePort(),
    pathname: name,
    search: isMongo ? 'serverSelectionTimeoutMS=500' : '',
  });
  return {
    url: url.href,
    comeUp: () => once(link.listen(Number(url.port), '127.0.0.1'), 'listening'),
  };
}

/** Sends requests until the port has closed. Resolves with all of the answers. */
async function load(url: string, answers: string[]) {
  const client = async () => {
    // Not fetch(), whose spare connections may be closed as idle just when it picks one.
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    for (let sent = 0; sent < 5000; sent++) {
      const answer = await once(get(url, { agent }), 'response').then(
        async ([response]) => `${response.statusCode} ${await text(response)}`,
        (error) => error.code as string,
      );
      if (answer === 'ECONNREFUSED') return;
      answers.push(answer);
    }
  };
  await Promise.all(Array.from({ length: 8 }, client));
  return answers;
}

test.each(['prisma', 'typeorm', 'sequelize', 'mongoose', 'mikro-orm', 'knex'])(
  '%s: waits for its database, and finishes its migration and its requests at SIGTERM',
  async (LIBRARY) => {
    const database = await databaseFor(LIBRARY);
    const run = (STOP: string) =>
      runCommand([node, 'test/installs/databases/.build/app.js'], {
        LIBRARY,
        STOP,
        DATABASE_URL: database.url,
      });

    const first = run('hooks');
    await first.prints(
      /tried again in .*(ECONNREFUSED|Can't reach database)|Unable to connect to the database. Retrying/,
    );
    await database.comeUp();
    await first.prints('> migrating');
    first.child.kill('SIGTERM');
    await first.prints(/Work in progress is still running after 1 s .*migrate/);
    await outlast(300);
    expect(await first.stop('SIGWINCH')).toBe('SIGTERM');
    expect(first.output).not.toMatch(/ERROR \[Startup]|cancelled, and ended|> http/);

    // It would say "migrating" again, or fail, had the migration been cut or its lock left taken.
    const second = run('own listener');
    const [, url] = await second.prints(/^> (.*)\n/m);
    expect(url).toMatch(/^http/);
    const answers: string[] = [];
    const loading = load(url, answers);
    await until(() => answers.length > 40);
    expect(await second.stop()).toBe(0);
    expect(new Set(await loading)).toEqual(new Set(['200 1']));
    expect(second.said).toEqual([url, '1 runner']);
    expect(second.output).not.toMatch(/WARN|ERROR/);
  },
  60_000,
);

test.each([
  ['redis', REDIS_URL],
  ['keyv', REDIS_URL],
  ['cache-manager', REDIS_URL],
  ['kysely', POSTGRES_URL],
  ['prisma', POSTGRES_URL],
])('%s: a client that nobody closes is named', async (LIBRARY, url) => {
  const program = runCommand([node, 'test/installs/databases/.build/unclosed.js'], {
    LIBRARY,
    POSTGRES_URL,
    REDIS_URL,
  });
  const { host } = new URL(url);
  await program.prints('Try: close them');
  expect(program.output).toMatch(new RegExp(`CLIENT: .*a connection to ${host}`));
  expect((await program.prints(/> found (.*)\.\n/))[1]).toBe(`CLIENT ${host}`);
});

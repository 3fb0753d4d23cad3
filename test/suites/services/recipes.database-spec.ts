import { expect, test } from '@jest/globals';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { text } from 'node:stream/consumers';
import { installNode } from '../../support/conda.mjs';
import { outlast, until } from '../../support/gates.js';
import { switchedLink } from '../../support/network.js';
import { runCommand } from '../../support/process.js';
import { pool, POSTGRES_URL, REDIS_URL } from './stores.js';

/** MikroORM needs Node 22. */
const node = parseInt(process.versions.node) >= 22 ? process.execPath : installNode('.build', 24);

const LIBRARIES = ['prisma', 'typeorm', 'sequelize', 'mongoose', 'mikro-orm', 'knex', 'drizzle'];

/** A link to a database of this library's own. It refuses connections until `comeUp()`. */
function linkFor(library: string) {
  const isMongo = library === 'mongoose';
  const url = new URL(isMongo ? process.env.MONGODB_URL! : POSTGRES_URL);
  url.pathname = nameFor(library);
  url.search = isMongo ? 'serverSelectionTimeoutMS=500' : '';
  return switchedLink(url.href);
}

const nameFor = (library: string) => `recipe_${library.replace('-', '_')}`;

const runApp = (LIBRARY: string, STOP: string, DATABASE_URL: string) =>
  runCommand([node, 'test/installs/databases/.build/app.js'], { LIBRARY, STOP, DATABASE_URL });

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

test.each(LIBRARIES)(
  '%s: waits for its database, outlasts an outage, and finishes its migration and its requests at SIGTERM',
  async (LIBRARY) => {
    if (LIBRARY !== 'mongoose') await pool().query(`CREATE DATABASE ${nameFor(LIBRARY)}`);
    const database = await linkFor(LIBRARY);
    const run = (STOP: string) => runApp(LIBRARY, STOP, database.url);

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
    expect(second.output).not.toMatch(/WARN|ERROR/);

    const ask = async () => (await fetch(url, { headers: { connection: 'close' } })).status;
    expect(await ask()).toBe(200);
    database.drop();
    expect(await ask()).toBe(500);
    await database.comeUp();
    await until(async () => (await ask()) === 200);
    const logged = second.output.length;

    const answers: string[] = [];
    const loading = load(url, answers);
    await until(() => answers.length > 40);
    expect(await second.stop()).toBe(0);
    expect(new Set(await loading)).toEqual(new Set(['200 1']));
    expect(second.said).toEqual([url, '2 runners']);
    expect(second.output.slice(logged)).not.toMatch(/WARN|ERROR/);
  },
  60_000,
);

// Together, because each one waits out all of its retries.
test('each recipe fails startup, and leaves nothing open, if its database never comes up', async () => {
  const outcomes = LIBRARIES.map(async (library) => {
    const program = runApp(library, 'own listener', (await linkFor(library)).url);
    const code = await program.exited;
    return [
      library,
      program.said[0] ?? code,
      /ECONNREFUSED|Can't reach database/.test(program.output),
    ];
  });
  // Nest's own modules connect in a factory, and Nest then ends the process itself.
  const inFactory = ['typeorm', 'mongoose'];
  expect(await Promise.all(outcomes)).toEqual(
    LIBRARIES.map((it) => [it, inFactory.includes(it) ? 1 : 'TASK_FAILED', true]),
  );
}, 120_000);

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

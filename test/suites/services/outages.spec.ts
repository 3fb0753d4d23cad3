// The manual's recipes for PostgreSQL and Redis, with a server that is late, drops, or never comes.
// Those of docs/databases.md are in recipes.database-spec.ts.
import { expect, test } from '@jest/globals';
import { Queue } from 'bullmq';
import { onCleanup } from '../../support/cleanup.js';
import { until } from '../../support/gates.js';
import { switchedLink } from '../../support/network.js';
import { startRecipe } from './background.recipes.js';
import { pool, POSTGRES_URL, REDIS_URL } from './stores.js';

type Running = ReturnType<typeof startRecipe>;

/** Resolves when the recipe has shown that it can reach its server. */
const answers = ({ get }: Running) => until(async () => (await get('use')) === 'up');

const takes =
  (add: (body: string) => Promise<unknown>) =>
  async ({ program, url }: Running, body: string) => {
    await url();
    await add(body);
    await program.prints(`> sent ${body}`);
  };

const addToBullMq = (body: string) => {
  const queue = new Queue('mail', { connection: { url: REDIS_URL } });
  onCleanup(() => queue.close());
  return queue.add('a', { body });
};
/** A consumer may still be making its tables. */
const insert = (sql: string) => (body: string) => {
  const db = pool();
  return until(() => db.query(sql, [body]).catch(() => false));
};
const PAYLOAD = "json_build_object('body', $1::text)";

/** `isNeeded` says that the app cannot start without this server. */
const RECIPES = {
  ioredis: { server: REDIS_URL, works: answers, isNeeded: true },
  redis: { server: REDIS_URL, works: answers },
  bullmq: { server: REDIS_URL, works: takes(addToBullMq) },
  typeorm: { server: POSTGRES_URL, works: answers },
  outbox: { server: POSTGRES_URL, works: takes(insert('INSERT INTO outbox (body) VALUES ($1)')) },
  'pg-boss': {
    server: POSTGRES_URL,
    works: takes(insert(`INSERT INTO pgboss.job (name, data) VALUES ('mail', ${PAYLOAD})`)),
    isNeeded: true,
  },
  graphile: {
    server: POSTGRES_URL,
    works: takes(insert(`SELECT graphile_worker.add_job('mail', ${PAYLOAD})`)),
  },
};

/** A service's attempt may fail just as it is stopped. That is logged too, but holds nothing up. */
const BAD_END = /Unhandled|keeps? the process alive|failed \(timed out/;

async function startBehindLink(name: string) {
  const link = await switchedLink(RECIPES[name].server);
  return { link, recipe: startRecipe(name, { POSTGRES_URL: link.url, REDIS_URL: link.url }) };
}

test.each(Object.keys(RECIPES))(
  '%s: works when its server is late and after a dropped connection, and stops while it is down',
  async (name) => {
    await pool().query('CREATE TABLE IF NOT EXISTS outbox (id serial, body text)');
    const { link, recipe } = await startBehindLink(name);
    await recipe.program.prints('ECONNREFUSED');
    await link.comeUp();
    await RECIPES[name].works(recipe, 'first');

    link.drop();
    await link.comeUp();
    await RECIPES[name].works(recipe, 'second');

    link.drop();
    // The second call finds a client that knows of the outage, and so may queue its command.
    for (let call = 0; call < 2; call++) await recipe.get('begin');
    // The program does not end itself, so this shows that nothing is left open.
    expect(await recipe.program.stop()).toBe(0);
    expect(recipe.program.output).not.toMatch(BAD_END);
  },
  60_000,
);

test('ioredis: closes its connection while Redis is up', async () => {
  const recipe = startRecipe('ioredis', { REDIS_URL });
  await answers(recipe);
  expect([await recipe.program.stop(), recipe.program.output]).toEqual([
    0,
    expect.not.stringMatching(/WARN|ERROR/),
  ]);
});

// Together, because some wait out all of their retries.
test('each recipe names the cause, and leaves nothing open, if its server never comes', async () => {
  const outcomes = Object.entries<any>(RECIPES).map(async ([name, { isNeeded }]) => {
    const { program, url } = (await startBehindLink(name)).recipe;
    await program.prints('ECONNREFUSED');
    if (!isNeeded) await url();
    const code = await (isNeeded ? program.exited : program.stop());
    const hasFailed = program.said[0].startsWith('Startup failed in');
    return [name, code, hasFailed, BAD_END.exec(program.output)?.[0]];
  });
  expect(await Promise.all(outcomes)).toEqual(
    Object.entries<any>(RECIPES).map(([name, it]) => [name, 0, Boolean(it.isNeeded), undefined]),
  );
}, 120_000);

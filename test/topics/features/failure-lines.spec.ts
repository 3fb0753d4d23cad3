import { expect, test } from '@jest/globals';
import { ApplicationRunner } from 'nestjs-startup';
import { builderOf, failure, problemsIn, providerOf, start } from '../../support/app.js';
import { freePort } from '../../support/network.js';

const SECRET = 'hunter2';

const hookThat = (onModuleDestroy: () => unknown) => providerOf('Db', [], { onModuleDestroy });

async function lineFor(thrown: unknown) {
  const { app, logs } = await start([hookThat(() => Promise.reject(thrown))]);
  await app.close();
  return problemsIn(logs).join('\n').replace('error: Db.onModuleDestroy failed: ', '');
}

const withFields = (message: string, fields: object) => Object.assign(new Error(message), fields);

test('a failed fetch is logged with its cause', async () => {
  const port = await freePort();
  const thrown = await fetch(`http://127.0.0.1:${port}`).catch((error) => error);
  expect(await lineFor(thrown)).toBe(
    `fetch failed, caused by: connect ECONNREFUSED 127.0.0.1:${port}`,
  );
});

const circular: any = new Error('outer', { cause: new Error('inner') });
circular.cause.cause = circular;
const looped: any = { code: 7 };
looped.self = looped;

test.each([
  [{ code: 'E_FULL', disk: { free: 0 } }, "{ code: 'E_FULL', disk: { free: 0 } }"],
  [{ message: 'Refused', status: 503 }, 'Refused { status: 503 }'],
  [withFields('No such table', { code: '42P01' }), "No such table { code: '42P01' }"],
  [
    new Error('a', { cause: new Error('b', { cause: { id: 1 } }) }),
    'a, caused by: b, caused by: { id: 1 }',
  ],
  [new Error('Flush failed: no route', { cause: new Error('no route') }), 'Flush failed: no route'],
  [new AggregateError([new Error('a'), new Error('b')], 'None answered'), 'None answered: a; b'],
  [
    new AggregateError([new Error('a', { cause: new Error('b') })], 'None answered'),
    'None answered: a, caused by: b',
  ],
  [
    withFields('Refused', { response: { data: { reason: 'suspended' } } }),
    "Refused { response: { data: { reason: 'suspended' } } }",
  ],
  [circular, 'outer, caused by: inner'],
  [looped, '{ code: 7, self: { code: 7, self: { code: 7, self: an object } } }'],
  [{}, 'an object'],
])('what was thrown is logged in full: %#', async (thrown, line) => {
  expect(await lineFor(thrown)).toBe(line);
});

class Client {
  login = SECRET;
}

test.each([
  { password: SECRET },
  { details: { apiKey: SECRET } },
  { response: { data: { jwt: SECRET } } },
  { url: `postgres://app:${SECRET}@db/shop` },
  { client: new Client() },
  { config: { data: `{"pin":"${SECRET}"}` }, response: { headers: { 'x-id': SECRET } } },
  { command: { name: 'auth', args: [SECRET] } },
  { query: `ALTER USER app PASSWORD '${SECRET}'`, parameters: [SECRET] },
  { cause: new Error(`Cannot reach redis://:${SECRET}@cache`) },
])('the secret in %j stays out of the log', async (fields) => {
  for (const thrown of [{ code: 'E1', ...fields }, withFields('No', { code: 'E1', ...fields })]) {
    const line = await lineFor(thrown);
    expect([line.includes("code: 'E1'"), line.includes(SECRET)]).toEqual([true, false]);
  }
});

test("the logger is given the cause's stack too", async () => {
  const stacks: string[] = [];
  const logger = { log() {}, warn() {}, error: (_, stack) => stacks.push(stack) };
  const thrown = new Error('outer', { cause: new Error('inner') });
  const builder = builderOf([hookThat(() => Promise.reject(thrown))]);
  const module = await builder.setLogger(logger).compile();
  await (await module.init()).close();
  expect(stacks).toEqual([
    expect.stringMatching(/^Error: outer\n +at [^]*Caused by: Error: inner\n/),
  ]);
});

test('the error of a failed start has the causes too', async () => {
  const run = () => Promise.reject(new Error('fetch failed', { cause: new Error('no route') }));
  const { message } = await failure([
    providerOf('Seed', [], { run }, { run: ApplicationRunner() }),
  ]);
  expect(message).toContain('\nCause: fetch failed, caused by: no route\n');
});

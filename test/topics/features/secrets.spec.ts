import { expect, test } from '@jest/globals';
import { ApplicationEventPublisher, provideRunner } from 'nestjs-startup';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { create, failure, start } from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';
import { rejection } from '../../support/gates.js';

const SECRET = 'hunter2';
const url = `postgres://app:${SECRET}@db:5432/shop`;

class Pool {
  options = { password: SECRET };
}

const VALUES = [
  new Pool(),
  { auth: SECRET },
  [SECRET],
  new Map([['auth', SECRET]]),
  new URL(url),
  Object.assign(() => {}, { auth: SECRET }),
  url,
  `redis://:${SECRET}@cache`,
  `amqp://${SECRET}@broker`,
  `postgres://app:a/b@${SECRET}@db/shop`,
  `postgres://app:${SECRET}${'x'.repeat(300)}@db/shop`,
  `host=db password=${SECRET}`,
];

test.each(['coordinator', 'timeout', 'concurrency', 'holdIntake'])(
  'no bad value of "%s" has its secret shown',
  async (option) => {
    for (const value of VALUES) {
      const error = await failure([], { [option]: value } as any);
      expect([error.code, inspect(error).includes(SECRET)]).toEqual(['INVALID_OPTION', false]);
    }
  },
);

test('the message still says what kind of thing was given', async () => {
  const messageFor = async (coordinator: any) => (await failure([], { coordinator })).message;
  expect(await messageFor(new Pool())).toContain('"coordinator" cannot be an instance of Pool.');
  expect(await messageFor(SECRET)).toContain('"coordinator" cannot be a string.');
});

test('names and errors are masked in errors, logs and both kinds of report', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'secrets-'));
  onCleanup(() => rmSync(folder, { recursive: true }));
  const page = join(folder, 'boot.html');
  const runner = (name: string, thrown: unknown, options: object) =>
    provideRunner({ name, useFactory: () => () => Promise.reject(thrown), ...options });
  const cause = new Error(`Cannot reach ${url}`);
  const { app, startup, logs } = await create(
    [
      runner('object', { config: { auth: SECRET } }, { order: 1, optional: true }),
      runner(`ping ${url}`, cause, { order: 2, retry: { retries: 1, delay: 0 } }),
    ],
    { args: [`--startup.report=${page}`] },
  );
  const error = await rejection(app.init());
  const texts = [
    error.message,
    error.task,
    logs.join(),
    JSON.stringify(startup.report()),
    readFileSync(page, 'utf8'),
  ];
  for (const text of texts) {
    expect(text).toContain('postgres://***@db:5432/shop');
    expect(text).not.toContain(SECRET);
  }
  expect(error.cause).toBe(cause);
});

test.each([
  'file:///app/node_modules/@nestjs/core/a.js',
  'http://db:8080/users/@me',
  'ann@example.com',
])('%s has no credentials, and is shown as it is', async (text) => {
  const { app } = await start([]);
  const error = await rejection(app.get(ApplicationEventPublisher).publishEvent(text as any));
  expect(error.message).toContain(text);
});

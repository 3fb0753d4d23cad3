import assert from 'node:assert/strict';
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
for (const entry of ['nestjs-startup', 'nestjs-startup/testing', 'nestjs-startup/postgres']) {
  const [imported, required] = [await import(entry), require(entry)];
  assert.ok(Object.keys(imported).length > 0);
  for (const name of Object.keys(imported)) assert.equal(required[name], imported[name], name);
}
// All of that has loaded with no driver installed.
for (const driver of ['pg', 'ioredis', 'redis-semaphore'])
  assert.throws(() => require.resolve(driver));

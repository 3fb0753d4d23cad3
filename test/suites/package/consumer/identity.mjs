// The arguments give the way that each entry point is first loaded.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const ways = { import: (name) => import(name), require };
const entries = ['nestjs-startup', 'nestjs-startup/postgres', 'nestjs-startup/testing'];
const loaded = [];
for (const way of process.argv.slice(2)) loaded.push(await ways[way](entries[loaded.length]));
const [main, postgres, testing] = loaded;

for (const entry of entries) {
  const [imported, required] = [await import(entry), require(entry)];
  assert.ok(Object.keys(imported).length > 0);
  assert.deepEqual(Object.keys(required).sort(), Object.keys(imported));
  for (const [name, value] of Object.entries(imported)) {
    assert.equal(required[name], value, name);
    if (typeof value === 'function') assert.equal(value.name, name);
  }
}

// The entry points work together, whichever format each came in.
assert.throws(() => new postgres.PostgresCoordinator('not a pool'), main.StartupError);
const { Test } = await import('@nestjs/testing');
const builder = Test.createTestingModule({ imports: [main.StartupModule.forRoot()] });
const module = await testing.overrideStartup(builder, { profiles: ['mixed'] }).compile();
assert.deepEqual(module.get(main.Environment).getActiveProfiles(), ['mixed']);

// All of that has loaded with no driver installed.
for (const driver of ['pg', 'ioredis', 'redis-semaphore'])
  assert.throws(() => require.resolve(driver));

import { expect, test } from '@jest/globals';
import { forwardRef } from '@nestjs/common';
import { ApplicationRunner, PostConstruct, SmartLifecycle } from 'nestjs-startup';
import { MemoryCoordinator } from 'nestjs-startup/testing';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { problemsIn, providerOf, start } from '../../support/app.js';
import { tempFolder } from '../../support/cleanup.js';

const slow = () => setTimeout(150);
const runner = (name, options = {}, injects: any[] = [], run: () => unknown = slow) =>
  providerOf(name, injects, { run }, { '': ApplicationRunner(options) });
const textOf = (html: string) => html.replace(/<\/strong>/g, ' ').replace(/<[^>]*>/g, '');

async function reportOf(providers) {
  const file = join(tempFolder(), 'boot.html');
  const options = { args: [`--startup.report=${file}`], coordinator: new MemoryCoordinator() };
  await start([]); // The first app's boot would begin with the test runner's process.
  const { app, logs } = await start(providers, options);
  await app.close();
  const page = readFileSync(file, 'utf8');
  const findings = /<ol class="findings">([^]*?)<\/ol>/.exec(page)?.[1] ?? '';
  return { file, logs, page: textOf(page), findings: textOf(findings.replace(/<b>.*?<\/b>/g, '')) };
}

test('a runner that nothing follows or shares a provider with may move to the background', async () => {
  const { findings } = await reportOf([runner('Warm')]);
  expect(findings).toContain('can do without Warm.run, give it background: true');
});

const Db = providerOf('Db', [], {});
const Connects = providerOf('Db', [], { connect: slow }, { connect: PostConstruct() });

test.each([
  ['has a once key', [runner('Migrator', { once: 'v1' })], 'The first request'],
  ['has an exclusive key', [runner('Migrator', { exclusive: 'db' })], 'The first request'],
  [
    'a runner follows',
    [runner('Migrator', { order: 1 }), runner('Seed', {}, [], () => {})],
    'Seed.run',
  ],
  ['shares a provider', [Db, runner('Migrator', {}, [Db]), providerOf('Books', [Db], {})], 'Books'],
  ['is a hook', [Connects, providerOf('Books', [Connects], {})], 'Books'],
])('work that %s stays, and the finding says what needs it', async (_, providers, user) => {
  const { findings } = await reportOf(providers);
  expect(findings).toContain(`${user} may depend on`);
  expect(findings).not.toContain('background');
});

test('an app whose providers inject each other gets its page, and its findings', async () => {
  const Migrator = runner('Migrator', {}, [forwardRef(() => Books)]);
  const Books = providerOf('Books', [forwardRef(() => Migrator)], {});
  const { findings, logs } = await reportOf([Migrator, Books]);
  expect(problemsIn(logs)).toEqual([]);
  expect(findings).toContain('Books may depend on Migrator.run');
});

test('no sentence is in two findings', async () => {
  const { findings } = await reportOf(['A', 'B', 'C'].map((it) => runner(it)));
  const sentences = findings.split(/(?<=\.)\s+/);
  expect([sentences.length, new Set(sentences).size]).toEqual([6, 6]);
});

test('the page shows phases and orders, and the log says once where it is', async () => {
  const methods = { start() {}, stop() {}, getPhase: () => -7 };
  const { page, logs, file } = await reportOf([
    providerOf('Cache', [], methods, { '': SmartLifecycle() }),
    runner('Seed', { order: 3 }, [], () => {}),
  ]);
  expect(page).toMatch(/Cache.start phase -7[^]*Seed.run order 3[^]*Cache.stop phase -7/);
  expect(page).not.toMatch(/Reflector|ExternalContextCreator|LazyModuleLoader|HttpAdapterHost/);
  expect(logs.filter((it) => it.includes(file))).toEqual([`log: The startup report is in ${file}`]);
});

import { expect, jest, test } from '@jest/globals';
import { ApplicationRunner, PostConstruct, PreDestroy } from 'nestjs-startup';
import { AsyncLocalStorage } from 'node:async_hooks';
import { tracingChannel } from 'node:diagnostics_channel';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { create, failure, moduleOf, providerOf, start } from '../../support/app.js';
import { onCleanup, tempFolder } from '../../support/cleanup.js';
import { fakeClock, never, until, watch } from '../../support/gates.js';

const sleep = (ms: number) => () => new Promise((resolve) => setTimeout(resolve, ms));
const task = (name: string, init: (context) => unknown, injects: any[] = [], options = {}) =>
  providerOf(name, injects, { init }, { init: PostConstruct(options) });

async function onFakeClock(contents, options = {}) {
  const created = await create(contents, options);
  const tick = fakeClock();
  watch(created.app.init());
  await until(() => jest.getTimerCount() > 0);
  return { ...created, tick };
}

test('the critical path is the chain that startup really waited for', async () => {
  const [Db, Quick] = [task('Db', sleep(300)), task('Quick', sleep(10))];
  const Cache = task('Cache', sleep(200), [Quick, Db]);
  const Seeder = providerOf('Seeder', [], { run: sleep(50) }, { '': ApplicationRunner() });
  const { startup, tick, logs } = await onFakeClock([
    Quick,
    Db,
    task('Longest', sleep(400)),
    task('Aside', () => {}, [Db]),
    Cache,
    Seeder,
  ]);
  await tick(1000);
  const report = startup.report();
  expect([report.durationMs, report.criticalPath]).toEqual([
    550,
    ['Db.init', 'Cache.init', 'Seeder.run'],
  ]);
  expect(report.tasks).toContainEqual({
    name: 'Cache.init',
    stage: 'init',
    status: 'ok',
    startMs: 300,
    durationMs: 200,
    attempts: 1,
  });
  expect(logs).toEqual([
    expect.stringMatching(
      /^log: Ready in [\d.]+ m?s \(.+ m?s\)\. Slowest: Longest.init \(400 ms\), Db.init \(300 ms\), Cache.init \(200 ms\)\.$/,
    ),
  ]);
});

test.each<[string, object, string[]]>([
  ["Nest's order", {}, ['A.onModuleInit', 'B.onModuleInit']],
  ['nothing', { parallelNestHooks: true }, ['A.onModuleInit']],
  [
    'a concurrency limit',
    { parallelNestHooks: true, concurrency: 1 },
    ['A.onModuleInit', 'B.onModuleInit'],
  ],
])('an app with only Nest hooks is profiled, waiting for %s', async (_, options, criticalPath) => {
  const module = (name: string, ms: number) =>
    moduleOf({ providers: [providerOf(name, [], { onModuleInit: sleep(ms) })] });
  const { startup, tick } = await onFakeClock(
    { imports: [module('A', 30), module('B', 20)] },
    options,
  );
  await tick(100);
  expect(startup.report().criticalPath).toEqual(criticalPath);
});

test('stuck work is named after 2 s in a test, and every 5 s from its own start, with what waits for it', async () => {
  const Db = task('Db', sleep(1000));
  const Mailer = task('Mailer', never, [Db]);
  const Link = providerOf('Link', [Mailer], {});
  const { app, tick, logs } = await onFakeClock([
    Db,
    Mailer,
    Link,
    task('Outbox', () => {}, [Link]),
  ]);
  await tick(2999);
  expect(logs).toEqual([]);
  await tick(8001);
  expect(logs).toEqual(
    [2, 5, 10].map(
      (s) => `warn: Mailer.init is still running after ${s} s. Waiting for it: Outbox.init.`,
    ),
  );
  const closing = app.close();
  await tick(1000);
  await closing;
});

test('--startup.report writes JSON at ready, and again with shutdown', async () => {
  const file = join(tempFolder(), 'boot.json');
  const Db = providerOf(
    'Db',
    [],
    { up() {}, down() {} },
    { up: PostConstruct(), down: PreDestroy() },
  );
  const { app, startup } = await start([Db], { args: [`--startup.report=${file}`] });
  const written = () => JSON.parse(readFileSync(file, 'utf8'));
  expect(written()).toEqual(startup.report());
  await app.close();
  expect(written()).toMatchObject({
    criticalPath: ['Db.up'],
    tasks: [{ stage: 'init' }, { name: 'Db.down', stage: 'destroy' }],
  });
});

test('the report is written after a failure, with names and errors as text', async () => {
  const file = join(tempFolder(), 'boot.html');
  const Bad = task('Bad', () => Promise.reject(new Error('<img src=x>')), [], { name: '<script>' });
  await failure([Bad], { args: [`--startup.report=${file}`] });
  const page = readFileSync(file, 'utf8');
  expect(page).toContain('&#60;img src=x&#62;');
  expect(page).not.toMatch(/<script|<img/);
});

test.each([
  ['missing/boot.html', 'ENOENT'],
  ['boot.txt', '.html or .json'],
])('the path %s is a warning, not a failure', async (name, reason) => {
  const { logs } = await start([], { args: [`--startup.report=${join(tempFolder(), name)}`] });
  expect(logs.at(-1)).toMatch(/^warn: The startup report was not written/);
  expect(logs.at(-1)).toContain(reason);
});

test('--startup.dry-run without the launcher warns that the start is real', async () => {
  expect((await start([], { args: ['--startup.dry-run'] })).logs[0]).toContain(
    'This is a real start',
  );
});

test('tracers see each task start and end, each in a context of its own', async () => {
  const [log, spans] = [[] as string[], new AsyncLocalStorage<string>()];
  const channel = tracingChannel<string, any>('nestjs-startup:task');
  const handlers: any = {
    start: ({ name, stage }) => log.push(`start ${name} ${stage}`),
    error: ({ error }) => log.push(`error ${error.message}`),
    asyncEnd: ({ name, status }) => log.push(`end ${name} ${status}`),
  };
  channel.subscribe(handlers);
  channel.start.bindStore(spans, ({ name }) => `${spans.getStore() ?? 'root'}/${name}`);
  onCleanup(() => [channel.unsubscribe(handlers), channel.start.unbindStore(spans)]);
  const Db = task('Db', () => void log.push(spans.getStore()!));
  await failure([
    Db,
    task(
      'Cache',
      async () => {
        log.push(spans.getStore()!);
        throw new Error('boom');
      },
      [Db],
    ),
  ]);
  expect(log).toEqual([
    'start Db.init init',
    'root/Db.init',
    'end Db.init ok',
    'start Cache.init init',
    'root/Cache.init',
    'error boom',
    'end Cache.init failed',
  ]);
});

test('the page opens with what to do, and has factories on its critical path', async () => {
  const file = join(tempFolder(), 'boot.html');
  const providers = [{ provide: 'DB', useFactory: sleep(150) }, task('Warm', () => {})];
  const imports = ['Orders', 'Users'].map((name) =>
    moduleOf({ providers: [task('Twin', sleep(5))] }, name),
  );
  const { startup, logs } = await start(
    { imports, providers },
    { args: [`--startup.report=${file}`] },
  );
  const page = readFileSync(file, 'utf8').replace(/<wbr>|<.?bdi>/g, '');
  expect(/<ol class="findings">[^]*?<\/ol>/.exec(page)![0]).toContain('Nest makes <code>DB</code>');
  expect(page).toMatch(/nestjs-startup [\d.]+ · \d{4}-.* UTC · Node [\d.]+/);
  expect(page).toMatch(/most of the time: (.* → )?DB → /);
  for (const text of ['◆ DB', 'Twin.init in Orders', 'Twin.init in Users'])
    expect(page).toContain(text);
  expect(page + logs.join()).not.toMatch(/nestjs-startup:|MODULE_OPTIONS/);
  expect(startup.report().criticalPath).not.toContain('DB');
});

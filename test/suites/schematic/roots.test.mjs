// Runs the built schematic on roots as people write them. «Marked» text is what it must insert.
import { HostTree } from '@angular-devkit/schematics';
import { SchematicTestRunner } from '@angular-devkit/schematics/testing/index.js';
import assert from 'node:assert/strict';
import { resolve } from 'node:path';
import { test } from 'node:test';
import { format } from 'prettier';

const CALL = `StartupModule.forRoot({ holdIntake: true, shutdown: { endEventStreams: 'subscriptions' } })`;
const HEAD = `import { Module } from '@nestjs/common';«\nimport { StartupModule } from 'nestjs-startup';»\n`;
const moduleWith = (metadata) => `${HEAD}\n@Module(${metadata})\nexport class AppModule {}\n`;
const mainWith = (body, root = "{ AppModule } from './app.module'") =>
  `import { NestFactory } from '@nestjs/core';\nimport ${root};\n\nasync function bootstrap() {\n${body}\n}\n`;
const BODY =
  '  const app = await NestFactory.create(AppModule);\n  «app.enableShutdownHooks();\n  »await app.listen(3000);';
const MODULE = moduleWith(`{\n  imports: [«${CALL}»],\n}`);
const PLAIN = { 'src/main.ts': mainWith(BODY), 'src/app.module.ts': MODULE };

const coreWith = (method) =>
  `import { Module } from '@nestjs/common';\nimport { StartupModule as S } from 'nestjs-startup';\n@Module({ imports: [S.${method}({})] })\nexport class Core {}`;
const CREATE = '  const app = await NestFactory.create(AppModule);\n';
const HOOKS = '«app.enableShutdownHooks();\n  »';

const before = (text) => text.replace(/«[^»]*»/g, '');
const after = (text) => text.replace(/[«»]/g, '');
const mapped = (files, change) =>
  Object.fromEntries(Object.entries(files).map(([path, text]) => [path, change(text)]));

async function add(files, options = {}) {
  const [runner, tree] = [
    new SchematicTestRunner('own', resolve('dist/collection.json')),
    new HostTree(),
  ];
  let log = '';
  runner.logger.subscribe(({ message }) => (log += message));
  for (const [path, content] of Object.entries(files)) tree.create(path, content);
  const result = await runner.runSchematic('nest-add', options, tree);
  return { log, files: Object.fromEntries(Object.keys(files).map((it) => [it, result.read(it)])) };
}

async function assertEdits(files, { save = (text) => Buffer.from(text), options } = {}) {
  // How the call is laid out has a test of its own.
  const readable = (all) =>
    mapped(all, (bytes) => {
      const text = bytes.toString('latin1').replaceAll('\0', '');
      return text.replace(/(?<=Module\(|M\()\{[^]*subscriptions[^]*\}\)/, (it) =>
        it
          .replace(/\s+/g, '')
          .replace(/,(?=[\]}])/g, '')
          .replaceAll('"', "'"),
      );
    });
  const expected = mapped(files, (text) => save(after(text)));
  const first = await add(
    mapped(files, (text) => save(before(text))),
    options,
  );
  assert.deepEqual(readable(first.files), readable(expected));
  assert.match(first.log, /Next: /);
  assert.deepEqual(await add(first.files, options), {
    files: first.files,
    log: 'nestjs-startup is set up already.',
  });
}

for (const [title, metadata] of Object.entries({
  'no imports': `{«\n  imports: [${CALL}],»\n  providers: [A],\n}`,
  'empty metadata': `{« imports: [${CALL}] »}`,
  'one line': `{ imports: [«${CALL}, »A, B] }`,
  'tabs and comments': `{\n\timports: [ // first«\n\t\t${CALL},»\n\t\t// about A\n\t\tA\n\t],\n}`,
  'a spread in imports': `{ imports: [«${CALL}, »...features] }`,
  'a spread before imports': `{ ...shared, 'imports': [«${CALL}, »A] }`,
  'imports from a call': `{ imports: «[${CALL}, ...»features()«]» }`,
  'shorthand imports': `{ imports«: [${CALL}, ...imports]» }`,
  'a nested imports': `{ «imports: [${CALL}], »providers: [make({ imports: [] })] }`,
})) {
  await test(`a root with ${title}`, () =>
    assertEdits({ ...PLAIN, 'src/app.module.ts': moduleWith(metadata) }));
}

for (const [title, body] of Object.entries({
  'a renamed app, and comments': `  const api = await NestFactory.create<X>(AppModule); // made\n\n  «api.enableShutdownHooks();\n  »// serve\n  await api\n    .listen(3000);`,
  'no semicolons':
    '  app = await NestFactory.createMicroservice(AppModule)\n  «app.enableShutdownHooks()\n  »await app.listen()',
  'two ways to listen':
    '  const app = await NestFactory.create(AppModule.register());\n  other.listen(1);\n  «app.enableShutdownHooks();\n  »if (a) await app.listen(1);\n  else await app.listen(2);',
  'one line':
    'const app = await NestFactory.create(AppModule); «app.enableShutdownHooks(); »app.listen(1);',
  'an awaited register()': BODY.replace('(AppModule)', '(await AppModule.register())'),
  'a context':
    '  const app = await NestFactory.createApplicationContext(AppModule);«\n  app.enableShutdownHooks();»\n  app.get(A).run();',
  'a context in no variable':
    '  «(»await NestFactory.createApplicationContext(AppModule)«).enableShutdownHooks()»;',
  'a hybrid that calls init()': `${CREATE}  app.connectMicroservice({}).listen();\n  ${HOOKS}await app.init();`,
  'a hybrid that only starts its microservices': `${CREATE}  ${HOOKS}await app.startAllMicroservices();`,
  'a throw-away app first': `  const probe = await NestFactory.create(AppModule);\n  const port = probe.get(Config).port;\n${BODY}`,
  'a closed context first': `  const probe = await NestFactory.createApplicationContext(Other);\n  await probe.close();\n${BODY}`,
  "Prisma's method of the same name": `${CREATE}  const prisma = app.get(Prisma);\n  await prisma.enableShutdownHooks(app);\n  ${HOOKS}await app.listen(1);`,
  'its own SIGTERM listener': `${CREATE}  const stop = () => app.close().then(flush);\n  for (const it of SIGNALS) process.once(it, stop);\n  await app.listen(1);`,
  'its own SIGINT listener': `${CREATE}  process.on('SIGINT', () => app.close());\n  «app.enableShutdownHooks(['SIGTERM']);\n  »await app.listen(1);`,
  'a SIGTERM listener that only logs': `${CREATE}  process.on('SIGTERM', () => log());\n  ${HOOKS}await app.listen(1);`,
  'the hooks already':
    '  const app = await NestFactory.create(AppModule);\n  await app.enableShutdownHooks().listen(1);',
})) {
  await test(`a main with ${title}`, () =>
    assertEdits({ ...PLAIN, 'src/main.ts': mainWith(body) }));
}

for (const [title, files] of Object.entries({
  'aliased imports, double quotes and a second module': {
    'src/main.ts': mainWith(BODY, '{ Root as AppModule } from "./core/root.js"'),
    'src/core/root.ts': `import { Module as M } from "@nestjs/common" // why«\nimport { StartupModule } from "nestjs-startup"»\n@M({}) class Other {}\n@M({« imports: [${CALL}] »}) export class Root {}`,
  },
  'a path of tsconfig.json and a default export': {
    'tsconfig.json': '{ "compilerOptions": { /* own */ "paths": { "@/*": ["./src/*"] }, } }',
    'src/main.ts': mainWith(BODY, "AppModule from '@/app.module'"),
    'src/app.module.ts': MODULE.replace('export class', 'export default class'),
  },
  'a StartupModule of its own': {
    ...PLAIN,
    'src/app.module.ts': `import * as nest from '@nestjs/common';«\nimport { StartupModule as NestStartupModule } from 'nestjs-startup';»\nimport { StartupModule } from './own';\n@nest.Module({ imports: [«Nest${CALL}, »StartupModule] })\nexport class AppModule {}`,
  },
  'forRootAsync in another module': {
    ...PLAIN,
    'src/app.module.ts': `import { Core } from './core';\n${before(moduleWith('{ imports: [Core] }'))}`,
    'src/core.ts': coreWith('forRootAsync'),
  },
  'a barrel, which also exports another root with forRoot()': {
    ...PLAIN,
    'src/main.ts': mainWith(BODY, "{ AppModule } from './roots'"),
    'src/roots/index.ts': "export * from '../app.module';\nexport { Core } from '../core';",
    'src/core.ts': coreWith('forRoot'),
  },
  'an alias in an extended tsconfig': {
    ...PLAIN,
    'tsconfig.json': '{ "extends": "./config/base.json" }',
    'config/base.json': '{ "compilerOptions": { "paths": { "#app/*": ["../src/*"] } } }',
    'src/main.ts': mainWith(BODY, "{ AppModule } from '#app/app.module'"),
  },
  'an app made in a helper file': {
    ...PLAIN,
    'src/main.ts': `import { AppModule } from './app.module';\nimport { make } from './make';\nasync function main() {\n  const { app } = await make(AppModule);\n  ${HOOKS}await app.listen(1);\n}`,
    'src/make.ts':
      "import { NestFactory } from '@nestjs/core';\nexport const make = async (root) => {\n  const app = await NestFactory.create(root);\n  return { app };\n};\nexport const forTests = () => NestFactory.create(Other);",
  },
  'an app made and started in a file that is imported late': {
    ...PLAIN,
    'src/main.ts': "await import('./tracing.js');\nawait import('./start.js');\nexport {};",
    'src/start.ts': mainWith(
      `  const { AppModule } = await import('./app.module.js');\n${BODY}`,
      "'./env'",
    ),
  },
  'an Nx workspace, from its root': {
    'nx.json': '{}',
    'tsconfig.base.json':
      '{ "compilerOptions": { "paths": { "@shop/api": ["./libs/api/src/app.module.ts"] } } }',
    'apps/api/tsconfig.app.json': '{ "extends": "../../tsconfig.base.json" }',
    'apps/api/project.json':
      '{ "targets": { "build": { "options": { "main": "apps/api/src/serve.ts" } } } }',
    'apps/api/src/serve.ts': mainWith(BODY, "{ AppModule } from '@shop/api'"),
    'apps/web/src/main.ts': "import '@angular/core';\nimport './app.module';",
    'libs/api/src/app.module.ts': MODULE,
  },
  'the launcher': {
    ...PLAIN,
    'src/main.ts':
      "import { StartupApplication } from 'nestjs-startup';\nimport { AppModule } from './app.module';\nStartupApplication.run(AppModule);",
  },
})) {
  await test(`a project with ${title}`, () => assertEdits(files));
}

await test('an entry file that an option names', async () => {
  for (const entryFile of ['worker', 'src/worker.ts'])
    await assertEdits(
      { 'src/worker.ts': mainWith(BODY), 'src/app.module.ts': MODULE },
      { options: { entryFile } },
    );
});

for (const options of [
  { singleQuote: true },
  { useTabs: true, endOfLine: 'crlf' },
  { tabWidth: 4 },
]) {
  await test(`a root stays as Prettier formats it, with ${JSON.stringify(options)}`, async () => {
    const formatted = (text) => format(String(text), { parser: 'typescript', ...options });
    const many = Array.from({ length: 12 }, (_, at) => `Feature${at}`).join();
    for (const metadata of [
      '{}',
      '{ providers: [A] }',
      '{\n imports: [], providers: [A] }',
      '{ imports: [A, B.forRoot({ a: 1 })] }',
      `{ imports: [${many}] }`,
      '{\n imports: features(), providers: [A] }',
      '{ imports }',
    ]) {
      const root = await formatted(before(moduleWith(metadata)));
      const { files } = await add({
        'src/main.ts': await formatted(before(mainWith(BODY))),
        'src/app.module.ts': root,
      });
      const edited = String(files['src/app.module.ts']);
      assert.match(edited, /subscriptions/);
      assert.equal(edited, await formatted(edited));
    }
  });
}

await test('it says so when the shutdown hooks are enabled only under a condition', async () => {
  const logOf = async (body) =>
    (await add({ 'src/app.module.ts': before(MODULE), 'src/main.ts': mainWith(body) })).log;
  const [enable, listen] = ['app.enableShutdownHooks();', 'app.listen(1);'];
  for (const condition of ['if (isProduction)', 'isProduction &&'])
    assert.match(
      await logOf(`${CREATE} ${condition} ${enable} ${listen}`),
      /only under a condition/,
    );
  assert.doesNotMatch(await logOf(`if (isMain) { ${CREATE} ${enable} ${listen} }`), /condition/);
});

/** Runs the schematic on a main with this body, and gives the log and the two files as text. */
async function addTo(body, others = {}, imports = '') {
  const main = imports + mainWith(body);
  const { log, files } = await add({
    'src/app.module.ts': before(MODULE),
    'src/main.ts': main,
    ...others,
  });
  return {
    log,
    isMainEdited: String(files['src/main.ts']) !== main,
    module: String(files['src/app.module.ts']),
  };
}

for (const [title, [helper, use]] of Object.entries({
  'a list of steps': [
    'export const helper = [(app) => { if (A) app.enableShutdownHooks(); }];',
    'for (const step of helper) step(app);',
  ],
  'a field of a class': [
    'export class helper { constructor(private app) {} run() { if (A) this.app.enableShutdownHooks(); } }',
    'new helper(app).run();',
  ],
  'a callback': [
    'export function helper(app) { A && app.enableShutdownHooks(SIGNALS); }',
    '[app].forEach(helper);',
  ],
})) {
  await test(`it adds no second call to shutdown hooks that are enabled through ${title}`, async () => {
    const { log, isMainEdited } = await addTo(
      `${CREATE} ${use} app.listen(1);`,
      { 'src/setup.ts': helper },
      "import { helper } from './setup';\n",
    );
    assert.equal(isMainEdited, false);
    assert.match(
      log,
      /src\/setup\.ts calls enableShutdownHooks\(\), so no second call[^]*only under a condition/,
    );
  });
}

await test("another app's shutdown hooks, in an imported file, do not count", async () => {
  const other = `import { NestFactory } from '@nestjs/core';
    export const port = 1;
    export async function work() { const worker = await NestFactory.create(W); worker.enableShutdownHooks(); }`;
  const { isMainEdited } = await addTo(
    `${CREATE} app.listen(port);`,
    { 'src/other.ts': other },
    "import { port } from './other';\n",
  );
  assert.equal(isMainEdited, true);
});

await test('it warns of a cluster whose primary does not pass the signal on', async () => {
  const warns = async (source) => {
    const { log } = await addTo(
      `${CREATE} app.listen(1); new Primary().run();`,
      { 'src/primary.ts': source },
      "import { Primary } from './primary';\n",
    );
    return log.includes('node:cluster primary');
  };
  const primary = (more = '') => `export class Primary { run() { cluster.fork(); ${more} } }`;
  for (const head of [
    "import cluster from 'node:cluster';",
    "const cluster = require('cluster');",
    "import * as all from 'cluster'; const cluster = all as unknown as Cluster;",
  ])
    assert.equal(await warns(head + primary()), true, head);
  const passOn =
    "process.on('SIGTERM', () => workers.forEach((it) => it.process.kill('SIGTERM')));";
  assert.equal(await warns(`import cluster from 'cluster'; ${primary(passOn)}`), false);
  assert.equal(
    await warns(`import cluster from 'cluster'; ${primary(passOn.replace('SIGTERM', 'SIGINT'))}`),
    true,
  );
  assert.equal(await warns(`import * as cluster from 'node:child_process'; ${primary()}`), false);
});

await test('it warns of a listener that ends the process at a signal without closing the app', async () => {
  const warns = async (line) =>
    (await addTo(`${CREATE} ${line} app.listen(1);`)).log.includes('in mid-drain');
  assert.equal(
    await warns("process.on('SIGTERM', () => flush().then(() => process.exit(0)));"),
    true,
  );
  assert.equal(
    await warns("process.on('SIGTERM', () => app.close().then(() => process.exit()));"),
    false,
  );
  assert.equal(await warns("process.on('uncaughtException', () => process.exit(1));"), false);
});

await test("it names the app's own pollers and consumers, which the drain cannot see", async () => {
  const warns = async (source) => {
    const { log } = await addTo(
      `${CREATE} app.listen(1);`,
      { 'src/work.ts': source },
      "import { Work } from './work';\n",
    );
    return log.includes('seems to be one in src/work.ts');
  };
  const poller = 'export class Work { onModuleInit() { setInterval(() => this.poll(), 1000); } }';
  assert.equal(await warns(poller), true);
  assert.equal(
    await warns(
      "import 'amqplib'; export class Work { go() { this.channel.consume('a', take); } }",
    ),
    true,
  );
  assert.equal(await warns(`@SmartLifecycle() ${poller}`), false);
  assert.equal(await warns('export class Work { go() { this.rateLimiter.consume(ip); } }'), false);
});

await test('it warns of shutdown hooks that leave SIGTERM out', async () => {
  const warns = async (signals) =>
    (await addTo(`${CREATE} app.enableShutdownHooks(${signals}); app.listen(1);`)).log.includes(
      'SIGTERM is not among',
    );
  assert.equal(await warns("['SIGINT']"), true);
  for (const signals of ['', '[]', 'SIGNALS', '[ShutdownSignal.SIGINT, ShutdownSignal.SIGTERM]'])
    assert.equal(await warns(signals), false, signals);
});

const START = 'app.startAllMicroservices()';
const LISTEN = 'await app.listen(1);';
for (const [isHeld, bodies] of [
  [
    false,
    [
      `${START}; ${LISTEN}`,
      `void ${START}; ${LISTEN}`,
      `await ${START}.catch(log); ${LISTEN}`,
      `await ${START}.then(ok, log); ${LISTEN}`,
      `try { await ${START}; } catch { log(); } ${LISTEN}`,
      `await Promise.allSettled([${START}]); ${LISTEN}`,
      `const start = async (app) => { await ${START}; }; start(app).catch(log); ${LISTEN}`,
    ],
  ],
  [
    true,
    [
      `await ${START}; ${LISTEN}`,
      `await ${START}.then(ok); ${LISTEN}`,
      `${START}.then(() => app.listen(1));`,
      `try { await ${START}; ${LISTEN} } catch { exit(); }`,
      `await Promise.all([${START}, other()]); ${LISTEN}`,
      `try { await ${START}; } catch (error) { log(error); throw error; } ${LISTEN}`,
      `await ${START}.catch(() => process.exit(1)); ${LISTEN}`,
      `async function start(n) { try { await ${START}; } catch (error) { if (n > 5) throw error; return start(n + 1); } } await start(0); ${LISTEN}`,
      `const start = (app) => ${START}; await start(app); ${LISTEN}`,
      `${LISTEN} ${START}.catch(log);`,
    ],
  ],
]) {
  for (const body of bodies) {
    await test(`holdIntake is ${isHeld ? 'set' : 'left out, with the reason,'} for: ${body}`, async () => {
      const { log, module } = await addTo(`${CREATE} app.enableShutdownHooks(); ${body}`);
      assert.match(module, /endEventStreams/);
      assert.deepEqual(
        [module.includes('holdIntake'), log.includes('"holdIntake" is left out')],
        [isHeld, !isHeld],
      );
    });
  }
}

await test('it says so when another graceful-shutdown package is in use', async () => {
  const main = mainWith(
    `${CREATE}  setup({ app });\n  app.listen(1);`,
    "{ AppModule } from './app.module';\nimport { setupGracefulShutdown as setup } from 'NAME'",
  );
  for (const name of ['nestjs-graceful-shutdown', '@tygra/nestjs-graceful-shutdown']) {
    const { log } = await add({
      'src/app.module.ts': before(MODULE),
      'src/main.ts': main.replace('NAME', name),
    });
    assert.ok(log.includes(`also uses ${name}.`));
  }
});

await test("a refusal names this project's files, and only the edit that it still needs", async () => {
  const main = mainWith(after(BODY));
  const { log } = await add({
    'src/main.ts': main,
    'src/app.module.ts': before(moduleWith('metadata')),
  });
  assert.match(log, /In src\/app\.module\.ts:/);
  assert.doesNotMatch(log, /enableShutdownHooks/);
  const nx = await add({ 'nx.json': '{}', 'apps/a/src/main.ts': main, 'apps/b/src/main.ts': main });
  assert.match(nx.log, /--entry-file=apps\/a\/src\/main\.ts, or with --entry-file=apps\/b/);
});

await test("a monorepo's project with its own entry file", () =>
  assertEdits(
    {
      ...mapped(PLAIN, before),
      'nest-cli.json':
        '\uFEFF{ "projects": { "b": { "sourceRoot": "apps/b", "entryFile": "run" } } }',
      'apps/b/run.ts': PLAIN['src/main.ts'],
      'apps/b/app.module.ts': MODULE,
    },
    { options: { sourceRoot: 'apps/b' } },
  ));

for (const [title, save] of Object.entries({
  'CRLF and a byte-order mark': (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`),
  'UTF-16': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  'a code page': (text) => Buffer.from(`// café\n${text}`, 'latin1'),
  'wide characters': (text) => Buffer.from(`// 起動 🚀\n${text}`),
})) {
  await test(`files in ${title}`, () => assertEdits(PLAIN, { save }));
}

for (const [reason, files] of Object.entries({
  'imports from elsewhere': { 'src/app.module.ts': moduleWith('{ imports: [], ...shared }') },
  'written in place': { 'src/app.module.ts': moduleWith('metadata') },
  'syntax error': { 'src/app.module.ts': `${MODULE}}` },
  'was not found': { 'src/app.module.ts': "export * from './other';" },
  'does not call listen': { 'src/main.ts': mainWith('return NestFactory.create(AppModule);') },
  'more than one app': { 'src/main.ts': mainWith(`${BODY}\nNestFactory.create(Other);`) },
  'does not call NestFactory': { 'src/main.ts': 'start();' },
  'there is no src/run.ts': { 'nest-cli.json': '{ "entryFile": "run" }' },
})) {
  await test(`it changes nothing, and prints the lines, when: ${reason}`, async () => {
    const given = mapped({ ...PLAIN, ...files }, (text) => Buffer.from(before(text)));
    const { log, files: left } = await add(given);
    assert.deepEqual(left, given);
    for (const text of [reason, CALL, 'app.enableShutdownHooks();'])
      assert.ok(log.includes(text), log);
  });
}

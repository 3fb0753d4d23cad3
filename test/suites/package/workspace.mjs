// A pnpm workspace whose library and app each get a copy of the package.
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { pnpm, run, scratch, tarball } from './projects.mjs';

const NEST = { '@nestjs/common': '12', '@nestjs/core': '12', 'reflect-metadata': '*', rxjs: '7' };
const dependencies = { ...NEST, 'nestjs-startup': `file:${tarball}` };

const FILES = {
  'package.json': { private: true },
  'pnpm-workspace.yaml': 'packages: [app, schema]',
  // The two differ in one optional peer of the package, which is enough for pnpm to install it twice.
  'schema/package.json': {
    name: 'schema',
    type: 'module',
    main: 'index.js',
    dependencies: { ...dependencies, '@opentelemetry/api': '1.8.0' },
  },
  'app/package.json': {
    type: 'module',
    dependencies: { ...dependencies, schema: 'workspace:*', '@opentelemetry/api': '1.9.0' },
  },
  'schema/index.js': `
    import { ApplicationReadyEvent, ApplicationRunner, EventListener } from 'nestjs-startup';
    export class Schema {
      migrate() { console.log('migrated'); }
      ready() { console.log('ready'); }
    }
    ApplicationRunner()(Schema.prototype, 'migrate');
    EventListener(ApplicationReadyEvent)(Schema.prototype, 'ready');`,
  'app/main.js': `
    import 'reflect-metadata';
    import { Module } from '@nestjs/common';
    import { NestFactory } from '@nestjs/core';
    import { Schema } from 'schema';
    import { StartupModule } from 'nestjs-startup';
    class AppModule {}
    Module({ imports: [StartupModule.forRoot()], providers: [Schema] })(AppModule);
    const logger = { log() {}, warn: console.log, error: console.log };
    await (await NestFactory.createApplicationContext(AppModule, { logger })).close();`,
};

await test('two copies of one version work as one, and another version is named', () => {
  const root = join(scratch, 'workspace');
  for (const [file, content] of Object.entries(FILES)) {
    mkdirSync(dirname(join(root, file)), { recursive: true });
    writeFileSync(
      join(root, file),
      typeof content === 'string' ? content : JSON.stringify(content),
    );
  }
  run(
    root,
    process.execPath,
    pnpm,
    'install',
    `--config.store-dir=${scratch}/store`,
    '--config.update-notifier=false',
  );
  const [apps, schemas] = ['app', 'schema'].map((it) =>
    realpathSync(join(root, it, 'node_modules/nestjs-startup')),
  );
  assert.notEqual(apps, schemas);
  const start = () => run(join(root, 'app'), process.execPath, 'main.js');
  assert.equal(start(), 'migrated\nready\n');

  // The bundle is replaced and not edited, because pnpm's files are hard links into its store.
  const bundle = join(schemas, 'dist/esm/index.js');
  const otherVersion = readFileSync(bundle, 'utf8').replace(/nestjs-startup@\d/, '$&9');
  rmSync(bundle);
  writeFileSync(bundle, otherVersion);
  const warning = start();
  assert.match(warning, /^@ApplicationRunner on Schema.migrate will not run: /);
  for (const copy of [apps, schemas])
    assert.ok(decodeURIComponent(warning).includes(copy), warning);
});

import { expect, test } from '@jest/globals';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { onCleanup } from '../../support/cleanup.js';
import { runCommand } from '../../support/process.js';

const BLOCKS = 'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);';

/** Boots an app beside the given files, within the project so that it finds Nest. */
async function reportOf(type: string, files: Record<string, string>, before: string) {
  const folder = resolve(mkdtempSync('.build/findings-'));
  onCleanup(() => rmSync(folder, { recursive: true }));
  const main = `import { Module } from '@nestjs/common';
    import { NestFactory } from '@nestjs/core';
    import { StartupModule } from 'nestjs-startup';
    function create(providers) {
      class App {}
      Module({ imports: [StartupModule.forRoot()], providers })(App);
      return NestFactory.createApplicationContext(App);
    }
    ${before}
    await create([]);`;
  const all = { ...files, 'main.mjs': main, 'own/package.json': JSON.stringify({ type }) };
  for (const [path, text] of Object.entries(all)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), text);
  }
  const command = [process.execPath, '--import', 'nestjs-startup/register', `${folder}/main.mjs`];
  expect(await runCommand([...command, `--startup.report=${folder}/boot.html`]).exited).toBe(0);
  return readFileSync(`${folder}/boot.html`, 'utf8').replace(/<style.*?<\/style>|<[^>]*>/gs, '');
}

test.each(['commonjs', 'module'])(
  '%s: a package is charged with its dependencies, and its importers are counted',
  async (type) => {
    const load = (name: string) =>
      type === 'module' ? `import '${name}';` : `require('${name}');`;
    const files = {
      'node_modules/dates/index.js': "require('inner');",
      'node_modules/inner/index.js': BLOCKS,
      'node_modules/charts/index.js': BLOCKS,
      'own/a.js': load('dates') + load('charts'),
      'own/b.js': load('dates'),
      'own/c.js': load('dates'),
    };
    const page = await reportOf(
      type,
      files,
      "import './own/a.js'; import './own/b.js'; import './own/c.js';",
    );
    expect(page).toContain('3 of your files import dates');
    expect(page).toMatch(
      /does not need charts, load it later with await import\(\) in \S+own.a\.js/,
    );
    expect(page).not.toContain('inner');
  },
);

test('a slow throw-away app is a finding', async () => {
  const earlier = `await (await create([{ provide: 'X', useFactory() { ${BLOCKS} } }])).close();`;
  expect(await reportOf('module', {}, earlier)).toContain('built and thrown away');
});

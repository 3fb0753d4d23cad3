// Keeps the manual true: its snippets compile against the built package, its recipes are the tested
// files, its links lead somewhere, and its lists of error codes, layers and patches match the code.
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import ts from 'typescript';
import { findPatches } from './patches.mjs';

const read = (path) => readFileSync(path, 'utf8');
const pages = [
  'README.md',
  'CHANGELOG.md',
  'CONTRIBUTING.md',
  'sample/README.md',
  'test/README.md',
  ...readdirSync('docs')
    .filter((it) => it.endsWith('.md'))
    .map((it) => `docs/${it}`),
];
const proseOf = (page) => read(page).replace(/^```[^]*?^```/gm, '');
const snippetsOf = (page) =>
  [...read(page).matchAll(/^```ts\n([^]*?)^```/gm)].map((match) => match[1]);

// A new project of CLI 11 is CommonJS, and one of CLI 12 is ESM by default.
await test('every snippet compiles, as CommonJS and as ESM', () => {
  const folder = '.build/snippets';
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  // The tests on databases compile those recipes, because they install their libraries.
  for (const page of pages.filter((it) => it !== 'docs/databases.md')) {
    for (const [index, code] of snippetsOf(page).entries())
      for (const type of ['cts', 'mts'])
        writeFileSync(join(folder, `${page.replace(/\W/g, '-')}-${index}.${type}`), code);
  }
  assert.ok(readdirSync(folder).length > 10);
  // What snippets import as the reader's own.
  writeFileSync(join(folder, 'app.module.ts'), 'export class AppModule {}');
  writeFileSync(join(folder, 'reports.module.ts'), 'export class ReportsModule {}');
  // What Jest and Vitest both make global.
  writeFileSync(join(folder, 'globals.d.ts'), 'declare const it: any, expect: any;');
  const compilerOptions = {
    isolatedModules: true,
    emitDecoratorMetadata: true,
    verbatimModuleSyntax: false,
    noEmit: true,
    rootDir: '.',
    declaration: false,
    noUnusedLocals: false,
    noUnusedParameters: false,
  };
  writeFileSync(
    join(folder, 'tsconfig.json'),
    JSON.stringify({ extends: '../../tsconfig.json', compilerOptions, include: ['.'] }),
  );
  const { status, stdout } = spawnSync(
    process.execPath,
    ['node_modules/typescript/bin/tsc', '-p', folder],
    { encoding: 'utf8' },
  );
  assert.deepEqual([stdout, status], ['', 0]);
});

await test("the README's example prints what the README says", async () => {
  const compilerOptions = { experimentalDecorators: true, module: 'esnext', target: 'es2023' };
  const file = '.build/snippets/readme.mjs';
  writeFileSync(file, ts.transpile(snippetsOf('README.md')[0], compilerOptions));
  const app = spawn(process.execPath, [file], {
    env: { PORT: '0', NO_COLOR: '1' },
    timeout: 60_000,
  });
  let output = '';
  app.stdout.on('data', (it) => (output += it).includes('Ready in') && !app.killed && app.kill());
  await once(app, 'close');
  assert.equal(
    output.replace(/^.*\[Nest].*\n/gm, ''),
    /^```text\n([^]*?)^```/m.exec(read('README.md'))[1],
  );
});

await test('every tested recipe is in the manual, word for word', () => {
  const snippets = pages.flatMap(snippetsOf);
  const recipesIn = (folder) => readdirSync(folder).map((it) => read(`${folder}/${it}`));
  assert.deepEqual(
    recipesIn('test/fixtures/recipes').filter((it) => !snippets.includes(it)),
    [],
  );
  assert.deepEqual(
    snippetsOf('docs/databases.md').sort(),
    recipesIn('test/installs/databases/recipes').sort(),
  );
});

await test('every link, and every file of the project that is named, exists', () => {
  const missing = pages.flatMap((page) => [
    ...[...proseOf(page).matchAll(/\]\((?!http|#)([^)#]+)/g)].map((match) =>
      join(dirname(page), match[1]),
    ),
    ...[...read(page).matchAll(/`((?:src|test|bench|scripts)\/[\w./-]+)`/g)].map(
      (match) => match[1],
    ),
  ]);
  assert.deepEqual(
    missing.filter((path) => !existsSync(path)),
    [],
  );
});

await test('every link to a heading finds it, and the README lists every page', () => {
  const anchorsOf = (page) =>
    [...read(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!http)([^)#]*)#([^)]+)\)/g)]
      .filter(
        ([, path, anchor]) => !anchorsOf(path ? join(dirname(page), path) : page).includes(anchor),
      )
      .map(([link]) => `${page}: ${link}`),
  );
  const unlisted = pages.filter(
    (it) => it.startsWith('docs/') && !read('README.md').includes(`(${it})`),
  );
  assert.deepEqual([...broken, ...unlisted], []);
});

await test('the table of errors has exactly the codes that exist', () => {
  const codes = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]);
  assert.deepEqual(
    codes(read('docs/errors.md'), /^\| `([A-Z_]+)`/gm),
    codes(read('src/engine/errors/error.codes.ts'), /'([A-Z_]+)'/g),
  );
});

const rowsUnder = (heading) =>
  [
    ...read('docs/architecture.md')
      .split(/^#+ /m)
      .find((it) => it.startsWith(heading))
      .matchAll(/^\| (`.*?) +\| (.*?) +\|$/gm),
  ].map(([, ...cells]) => cells.map((cell) => cell.match(/(?<=`)[\w./-]+(?=`)/g)));

await test('the linter enforces the table of layers, which has every folder', () => {
  const layers = rowsUnder('Architecture')
    .slice(1)
    .map(([[path]]) => path.replace('src/', ''));
  const folders = readdirSync('src').filter((it) => !it.endsWith('.ts'));
  assert.deepEqual(new Set(layers), new Set(folders));
  const { overrides } = JSON.parse(read('.oxlintrc.json'));
  for (const [depth, layer] of layers.entries()) {
    const { rules } = overrides.find(({ files }) => files[0] === `src/${layer}/**`);
    const forbidden = new RegExp(rules['no-restricted-imports'][1].patterns[0].regex);
    assert.deepEqual(
      layers.filter((it) => forbidden.test(`../${it}/file.js`)),
      [...layers.slice(0, depth), ...(layer === 'launcher' ? ['extensions'] : [])],
    );
  }
});

await test('the list of patches is complete, and none bypasses the helper', () => {
  const { patches, bypasses } = findPatches();
  const listed = rowsUnder('What it patches').map(([[file], members]) => [file, members]);
  assert.deepEqual(bypasses, []);
  assert.deepEqual(Object.fromEntries(listed), patches);
});

await test('the README counts the patches that remain with only the HTTP integration', () => {
  const remaining = rowsUnder('What it patches')
    .filter(([[file]]) =>
      /^src\/(application|nest|features\/discovery|extensions\/http)\//.test(file),
    )
    .flatMap(([, members]) => members);
  assert.equal(/(\d+) patches remain/.exec(read('README.md'))[1], String(remaining.length));
});

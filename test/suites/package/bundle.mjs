// Runs small bundles through runBundle on each Node, and compares them with Node alone.
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { rolldown } from 'rolldown';
import { unprivileged } from '../services/servers.mjs';
import { nodes, run, scratch, tarball } from './projects.mjs';

const unpacked = fs.mkdtempSync(join(scratch, 'unpacked-'));
run(unpacked, 'tar', 'xzf', tarball, 'package/dist/cjs/bundle.js', 'package/dist/esm/bundle.js');
fs.chmodSync(scratch, 0o755);

/** A folder with no node_modules, so the entry point's file has to work as a copy. */
function appOf(source, files = {}) {
  const folder = fs.mkdtempSync(join(scratch, 'bundle-'));
  fs.chmodSync(folder, 0o755);
  fs.copyFileSync(`${unpacked}/package/dist/cjs/bundle.js`, `${folder}/run.cjs`);
  fs.copyFileSync(`${unpacked}/package/dist/esm/bundle.js`, `${folder}/run.mjs`);
  for (const [name, text] of Object.entries({
    'main.cjs': source,
    'start.cjs': "require('./run.cjs').runBundle(`${__dirname}/main.cjs`);",
    ...files,
  }))
    fs.writeFileSync(join(folder, name), text);
  return folder;
}

const cacheOf = (app) => join(app, '.cache', fs.readdirSync(join(app, '.cache'))[0]);

/** Reports all that a program can see of how it was loaded. */
const INQUISITIVE = `#!/usr/bin/env node
'use strict';
const frame = (error) => error.stack.split('\\n')[1].replace(/^.*\\(/, '');
function thrown() { return new Error('x'); }
console.log(require.main === module, module.id, module.loaded, this === exports, __filename, __dirname);
console.log(process.argv.slice(1), 'grüße, 世界 😀', frame(thrown()), (function () { return this; })());
console.log(require('./helper.cjs'), module.require('./helper.cjs'), require(__filename) === exports);
setImmediate(async () => console.log((await import('./late.mjs')).default, module.loaded));
process.exitCode = 3; // The file ends in a comment.`;
const BESIDE_IT = {
  'helper.cjs': 'module.exports = require.main.filename;',
  'late.mjs': 'export default import.meta.url;',
  'start.mjs': `import { runBundle } from './run.mjs';
    runBundle(new URL('main.cjs', import.meta.url));`,
};

const mapped = appOf('', {
  'source.js': '// A comment.\n\nexport function fail() {\n  throw new Error("x");\n}\nfail();',
});
const mappedBundle = await rolldown({ input: `${mapped}/source.js`, platform: 'node' });
await mappedBundle.write({ file: `${mapped}/main.cjs`, format: 'cjs', sourcemap: true });

for (const [major, node] of nodes) {
  function start(cwd, args = ['start.cjs'], { env, ...options } = {}) {
    const { stdout, stderr, status } = spawnSync(node, args, {
      cwd,
      env: { NODE_DEBUG: 'nestjs-startup', ...env },
      encoding: 'utf8',
      ...options,
    });
    const cache = [...stderr.matchAll(/the code cache (.+?):/g)].map((it) => it[1]).join('; ');
    return { stdout, stderr, status, cache };
  }
  const FILLED = 'is not usable; is written';

  await describe(`runBundle on Node ${major}`, async () => {
    await test('a bundle sees what it sees under Node alone: cold, warm, from ESM, and moved', () => {
      const app = appOf(INQUISITIVE, BESIDE_IT);
      const compare = (folder, starter) => {
        const [bare, ours] = ['main.cjs', starter].map((it) => start(folder, [it, 'argument']));
        assert.match(bare.stdout, /^true \. false true[^]*late\.mjs true\n$/);
        assert.deepEqual([ours.stdout, ours.status], [bare.stdout, 3]);
        return ours.cache;
      };
      const caches = ['start.cjs', 'start.cjs', 'start.mjs'].map((it) => compare(app, it));
      fs.renameSync(app, `${app}-moved`);
      caches.push(compare(`${app}-moved`, 'start.cjs'));
      const expected = major === 20 ? ['', '', '', ''] : [FILLED, 'is used', 'is used', 'is used'];
      assert.deepEqual(caches, expected);
    });

    await test('a source map is applied, cold and warm', () => {
      for (const file of ['main.cjs', 'start.cjs', 'start.cjs']) {
        const { stderr, status } = start(mapped, ['--enable-source-maps', file]);
        assert.match(stderr, /at fail \(.*source\.js:4:9\)/);
        assert.equal(status, 1);
      }
    });

    await test('it returns the exports, and explains what it cannot run', () => {
      const app = appOf('exports.answer = 42;', { 'esm.js': 'import "node:fs"; // SECRET' });
      const call = (args) => start(app, ['-p', `require('./run.cjs').runBundle(${args})`]);
      assert.equal(call('"main.cjs"').stdout, '{ answer: 42 }\n');
      for (const [args, message] of [
        ['"gone.cjs"', /finds no file at .*gone\.cjs\. Try: build the bundle/],
        ['', /needs a path for the bundle, but it is of type undefined/],
        ['"main.cjs", { cachedir: "x" }', /has no option "cachedir"/],
        ['"main.cjs", "x"', /takes its options as an object/],
        ['"main.cjs", { cacheDir: "" }', /"cacheDir", but it is an empty string/],
        ['"esm.js"', /runs CommonJS only.*set the bundler's format to "cjs"/],
      ])
        assert.match(call(args).stderr, message);
    });

    // Node 20 has no cache, as the first test shows.
    if (major === 20) return;
    const SAYS = "(function say() { console.log('one', process.env.SECRET); })();";
    const outcome = (...args) => {
      const { stdout, cache } = start(...args);
      return [stdout.split(' ')[0], cache];
    };

    await test('a changed bundle of the same length and time runs its new code', () => {
      const app = appOf(SAYS);
      const touch = () => fs.utimesSync(`${app}/main.cjs`, 1000, 1000);
      touch();
      start(app);
      fs.writeFileSync(`${app}/main.cjs`, SAYS.replace('one', 'two'));
      touch();
      assert.deepEqual(outcome(app), ['two', FILLED]);
      assert.deepEqual(outcome(app), ['two', 'is used']);
      assert.equal(fs.readdirSync(`${app}/.cache`).length, 1);
    });

    await test('a damaged cache is replaced', () => {
      const app = appOf(SAYS);
      start(app);
      for (const damage of [
        (text) => text.replace('one', 'two'),
        (text) => text.slice(0, -20),
        () => '',
      ]) {
        fs.writeFileSync(cacheOf(app), damage(fs.readFileSync(cacheOf(app), 'latin1')), 'latin1');
        assert.deepEqual(outcome(app), ['one', FILLED]);
      }
    });

    await test('a read-only cache is used, and one that cannot be made costs nothing else', () => {
      const app = appOf(SAYS);
      start(app);
      fs.chmodSync(`${app}/.cache`, 0o555);
      assert.deepEqual(outcome(app, undefined, unprivileged()), ['one', 'is used']);
      fs.writeFileSync(`${app}/main.cjs`, SAYS.replace('one', 'two'));
      const unwritten = ['two', 'is not usable; cannot be written'];
      assert.deepEqual(outcome(app, undefined, unprivileged()), unwritten);
      fs.chmodSync(`${app}/.cache`, 0o755);
      const inAFile = "require('./run.cjs').runBundle('main.cjs', { cacheDir: 'main.cjs/x' })";
      assert.deepEqual(outcome(app, ['-e', inAFile]), unwritten);
      const [stdout] = outcome(app, ['--permission', '--allow-fs-read=*', 'start.cjs']);
      assert.equal(stdout, 'two');
    });

    await test('a cache that others can write, or that is switched off, is not used', () => {
      const app = appOf(SAYS);
      start(app);
      assert.equal(start(app, undefined, { env: { NODE_DISABLE_COMPILE_CACHE: '1' } }).cache, '');
      fs.chmodSync(cacheOf(app), 0o666);
      assert.deepEqual(outcome(app), ['one', FILLED]);
      fs.chmodSync(`${app}/.cache`, 0o777);
      assert.deepEqual(outcome(app), ['one', 'is not usable; cannot be written']);
    });

    await test('a cache belongs to the flags of Node, and holds nothing of the environment', () => {
      const app = appOf(SAYS);
      start(app, undefined, { env: { SECRET: 'hunter2' } });
      assert.doesNotMatch(fs.readFileSync(cacheOf(app), 'latin1'), /hunter2/);
      const flagged = ['--no-lazy', 'start.cjs'];
      assert.match(start(app, flagged).cache, /^was made under other flags of Node; is written$/);
      assert.deepEqual(outcome(app, flagged), ['one', 'is used']);
    });

    await test('processes that write at once leave one whole cache', async () => {
      const app = appOf("console.log('one '); process.stdin.resume();");
      const writers = [1, 2, 3, 4].map(() => spawn(node, ['start.cjs'], { cwd: app }));
      await Promise.all(writers.map((it) => once(it.stdout, 'data')));
      const exits = writers.map((it) => once(it, 'exit'));
      for (const it of writers) it.stdin.end();
      assert.deepEqual(new Set((await Promise.all(exits)).map(([code]) => code)), new Set([0]));
      assert.equal(fs.readdirSync(`${app}/.cache`).length, 1);
      assert.deepEqual(outcome(app), ['one', 'is used']);
    });
  });
}

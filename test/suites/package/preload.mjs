// Changes installed trees under the preload's cache, and compares what is loaded with Node alone.
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { env, nodes, pnpm, run, scratch, tarball, tools } from './projects.mjs';

const PRELOAD = ['--import', 'nestjs-startup/register'];
/** Node 20 has no cache of resolutions. Each package manager is tried with one of the others. */
const NODES = { npm: new Map(nodes).get(24), pnpm: new Map(nodes).get(22) };

function write(folder, files) {
  for (const [path, content] of Object.entries(files)) {
    const file = join(folder, path);
    fs.mkdirSync(dirname(file), { recursive: true });
    fs.rmSync(file, { force: true }); // pnpm's files are hard links into its store.
    fs.writeFileSync(file, typeof content === 'string' ? content : JSON.stringify(content));
  }
}

const SAYS = 'console.log(__filename);';
/** With a folder or a file for `./part`, and another file for each condition. */
const leaf = (version, manifest = {}, files = { 'part/index.js': SAYS }) => ({
  'package.json': {
    name: 'leaf',
    version,
    exports: { '.': { custom: './b.js', import: './a.mjs', default: './a.js' }, './*': './*.js' },
    ...manifest,
  },
  'a.js': `${SAYS} require('./part');`,
  'b.js': SAYS,
  'a.mjs': "console.log(import.meta.url); await import('./b.js');",
  'kind.js': 'console.log(typeof require);',
  ...files,
});

function pack(name, files) {
  const folder = join(scratch, 'sources', name);
  write(join(folder, 'package'), files);
  run(folder, 'tar', 'czf', 'package.tgz', 'package');
  return fs.readFileSync(join(folder, 'package.tgz'));
}

const SPECIFIERS = [
  'leaf',
  'leaf/b',
  'leaf/kind',
  'optional',
  '@scope/plain',
  '#own',
  '../leaf/b.js',
];
const each = (load) =>
  `for (const it of ${JSON.stringify(SPECIFIERS)}) try { ${load} } catch (error) { console.log(it, error.code); }`;
const plain = (name, main) => ({
  'package.json': { name, version: '1.0.0', main },
  'index.js': SAYS,
  'other.js': SAYS,
});
const PACKAGES = {
  'leaf/1.0.0': leaf('1.0.0'),
  'leaf/1.1.0': leaf('1.1.0', {}, { 'part.js': SAYS }),
  'leaf/2.0.0': leaf('2.0.0', { exports: undefined, main: 'b.js' }),
  '@scope/plain/1.0.0': plain('@scope/plain'),
  'optional/1.0.0': plain('optional'),
  'top/1.0.0': {
    'package.json': {
      name: 'top',
      version: '1.0.0',
      imports: { '#own': 'leaf' },
      dependencies: { leaf: '^1.0.0', '@scope/plain': '1.0.0' },
    },
    'index.js': `${each('require(it);')}
      for (const it of ['.', '/']) try { console.log(require.resolve('leaf', { paths: [it] })); } catch {}`,
    'index.mjs': each('await import(it);'),
  },
};
write(scratch, {
  'registry.json': Object.fromEntries(
    Object.entries(PACKAGES).map(([id, files]) => [
      id,
      { manifest: files['package.json'], tarball: pack(id, files).toString('base64') },
    ]),
  ),
});
const registry = spawn(process.execPath, [
  'test/suites/package/registry.mjs',
  join(scratch, 'registry.json'),
]);
const REGISTRY = `--registry=${String((await once(registry.stdout, 'data'))[0]).trim()}`;

const MANAGERS = {
  npm: (app, ...args) =>
    run(
      app,
      'npm',
      ...args,
      REGISTRY,
      '--legacy-peer-deps',
      '--no-audit',
      `--cache=${scratch}/npm`,
    ),
  pnpm: (app, ...args) =>
    run(
      app,
      process.execPath,
      pnpm,
      ...args,
      REGISTRY.replace('--', '--config.'),
      '--config.auto-install-peers=false',
      '--config.update-notifier=false',
      `--config.store-dir=${scratch}/store`,
    ),
};

const LAYOUTS = {
  'a folder': { 'part/index.js': SAYS },
  'a file beside that folder': { 'part/index.js': SAYS, 'part.js': SAYS },
  'that file gone': { 'part/index.js': SAYS, 'other.js': SAYS },
};
const optional = (files) => ({
  'package.json': { name: 'optional', version: '1.0.0' },
  'index.js': "require('./part');",
  ...files,
});
let releases = 0;
/** Each publishes the package `optional`, and returns what to install. */
const SOURCES = {
  git(name, files) {
    const folder = join(scratch, 'sources', name);
    fs.rmSync(join(folder, 'part.js'), { force: true });
    write(folder, optional(files));
    const git = (...args) =>
      run(folder, 'git', '-c', 'user.name=test', '-c', 'user.email=test@example.invalid', ...args);
    for (const args of [['init'], ['add', '-A'], ['commit', '-m', 'Next']]) git(...args);
    return `git+file://${folder}#${git('rev-parse', 'HEAD').trim()}`;
  },
  tarball(name, files) {
    const release = `${name}-${++releases}`;
    pack(release, optional(files));
    return join(scratch, 'sources', release, 'package.tgz');
  },
};

function start(app, node, flags, variables = {}, options = {}) {
  const { stdout, stderr, status } = spawnSync(node, [...flags, 'main.mjs'], {
    cwd: app,
    encoding: 'utf8',
    env: { PATH: env.PATH, TMPDIR: scratch, NODE_DEBUG: 'nestjs-startup', ...variables },
    ...options,
  });
  return {
    loaded: `${stdout}exit ${status}`,
    reused: Number(/(\d+) reused/.exec(stderr)?.[1] ?? 0),
    stderr,
  };
}

/** Twice, because the first run may only fill the cache. Returns what the second has reused. */
function compare(app, node, { before = [], after = [], variables } = {}) {
  run(app, 'find', '.', '-exec', 'touch', '-h', '-d', '1985-10-26', '{}', '+');
  const { loaded } = start(app, node, [...before, ...after], variables);
  const runs = [1, 2].map(() => start(app, node, [...before, ...PRELOAD, ...after], variables));
  assert.deepEqual(
    runs.map((it) => it.loaded),
    [loaded, loaded],
  );
  return runs[1].reused;
}

for (const [manager, manage] of Object.entries(MANAGERS)) {
  const [app, node] = [join(scratch, `tree-${manager}`), NODES[manager]];
  const cache = join(app, 'node_modules/.cache/nestjs-startup');
  const real = (path) => fs.realpathSync(join(app, 'node_modules', path));
  const nested = () => join(real('top'), 'node_modules');
  const remove = (path) => fs.rmSync(path, { recursive: true, force: true });
  const link = (target, path) => (remove(path), fs.symlinkSync(target, path));
  const editCache = (edit) => {
    for (const it of fs.readdirSync(cache))
      write(cache, { [it]: edit(fs.readFileSync(join(cache, it), 'utf8')) });
  };
  write(app, {
    'package.json': { private: true },
    'main.mjs':
      "await import('top/index.js'); await import('top/index.mjs'); if (process.env.THROWS) await import('./typed.ts');",
    'typed.ts': "type Unused = 1;\n\nconsole.log(new Error().stack!.split('\\n')[1]);",
    'rename.cjs':
      "const M = require('module'), { _resolveFilename: f } = M; M._resolveFilename = (it, ...rest) => f(it === 'leaf' ? 'leaf/b' : it, ...rest);",
    'hooks.mjs':
      "export const resolve = (it, context, next) => next(it === 'leaf' ? 'leaf/b' : it, context);",
    'register.mjs':
      "import { register } from 'node:module'; register('./hooks.mjs', import.meta.url);",
    'in-thread.mjs':
      "import { registerHooks } from 'node:module'; import { resolve } from './hooks.mjs'; registerHooks({ resolve });",
  });

  for (const [title, change] of Object.entries({
    'an install': () => manage(app, 'add', tarball, 'top', 'leaf@1.0.0'),
    'an upgrade that turns a folder into a file': () => (
      manage(app, 'add', 'leaf@1.1.0'),
      manage(app, 'dedupe')
    ),
    'an upgrade that nests the old version': () => manage(app, 'add', 'leaf@2.0.0'),
    'an optional package that appears': () => manage(app, 'add', 'optional'),
    'and is removed': () => manage(app, 'remove', 'optional'),
    'a downgrade': () => (manage(app, 'add', 'leaf@1.0.0'), manage(app, 'dedupe')),
    ...Object.fromEntries(
      ['git', 'tarball'].flatMap((kind) =>
        Object.entries(LAYOUTS).map(([title, files]) => [
          `a ${kind} dependency with the same package.json and ${title}`,
          () => manage(app, 'add', SOURCES[kind](`${manager}-${kind}`, files)),
        ]),
      ),
    ),
    'a remembered file that is moved by hand': () => {
      remove(join(real('optional'), 'part/index.js'));
      write(real('optional'), { 'part.js': SAYS });
    },
    'the removal of that dependency': () => manage(app, 'remove', 'optional'),
    'a nearer copy': () => write(join(nested(), 'leaf'), leaf('1.0.0')),
    'new exports of the same length and version': () =>
      write(
        join(nested(), 'leaf'),
        JSON.parse(JSON.stringify(leaf('1.0.0')).replace('"./a.js"', '"./b.js"')),
      ),
    'a new module type': () => write(join(nested(), 'leaf'), leaf('1.0.0', { type: 'module' })),
    'a package with no exports': () =>
      write(join(nested(), 'leaf'), leaf('1.0.0', { exports: undefined, main: 'a.js' })),
    'a file that hides that package': () => write(nested(), { 'leaf.js': SAYS }),
    'a link to a workspace': () => {
      remove(join(nested(), 'leaf.js'));
      write(join(app, 'workspace'), leaf('1.0.0'));
      link(join(app, 'workspace'), join(nested(), 'leaf'));
    },
    "an edit of the workspace's files alone": () =>
      write(join(app, 'workspace'), { 'part.js': SAYS }),
    'a link to another installed package': () => link(real('leaf'), join(nested(), 'leaf')),
    'a broken link': () => link(join(app, 'gone'), join(nested(), 'leaf')),
    'a nearer scoped package': () =>
      write(join(nested(), '@scope/plain'), plain('@scope/plain', 'other.js')),
    'a package that loses its package.json': () =>
      remove(join(nested(), '@scope/plain/package.json')),
    'the removal of those': () => ['leaf', '@scope'].forEach((it) => remove(join(nested(), it))),
    'a cache with one name changed': () => editCache((text) => text.replaceAll('/a.js', '/b.js')),
    'a cache that is cut short': () => editCache((text) => text.slice(0, -20)),
  })) {
    await test(`${manager}: after ${title}, the preload loads what Node does`, () => {
      change();
      assert.ok(compare(app, node) > 0);
    });
  }

  for (const [title, setting] of Object.entries({
    'a condition': { after: ['--conditions=custom'] },
    'a condition in NODE_OPTIONS': { variables: { NODE_OPTIONS: '-C custom' } },
    NODE_PATH: { variables: { NODE_PATH: join(app, 'elsewhere') } },
    '--preserve-symlinks': { after: ['--preserve-symlinks'] },
    'the permission model': { after: ['--permission', '--allow-fs-read=*'] },
    'a patched require()': { after: ['--require', './rename.cjs'] },
    'an earlier loader': { before: ['--import', './register.mjs'] },
    'a later loader': { after: ['--import', './register.mjs'] },
    'an earlier in-thread hook': { before: ['--import', './in-thread.mjs'] },
    'a later in-thread hook': { after: ['--import', './in-thread.mjs'] },
    'tsx and source maps': {
      after: ['--enable-source-maps', '--import', `${tools}/tsx/dist/loader.mjs`],
      variables: { THROWS: '1' },
    },
  })) {
    await test(`${manager}: with ${title}, the preload loads what Node does`, () => {
      write(join(app, 'elsewhere/optional'), plain('optional'));
      compare(app, node, setting);
      // Nor has that run left anything wrong for an ordinary one.
      assert.equal(start(app, node, PRELOAD).loaded, start(app, node, []).loaded);
    });
  }

  await test(`${manager}: after an install by the running app, the preload loads what Node does`, () => {
    remove(nested());
    write(join(app, 'late'), leaf('1.0.0'));
    const folder = JSON.stringify(nested());
    write(app, {
      'installs.cjs': `const fs = require('fs');
        const fromTop = require('module').createRequire(require.resolve('top'));
        fromTop('@scope/plain');
        if (process.env.INSTALLS) {
          fs.cpSync('late', ${folder} + '/leaf', { recursive: true });
          process.on('exit', () => fs.rmSync(${folder}, { recursive: true }));
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150); // An install takes longer.
        }`,
      'installs.mjs': "import './installs.cjs';",
    });
    const after = ['--import', './installs.mjs'];
    compare(app, node, { after });
    compare(app, node, { after, variables: { INSTALLS: '1' } });
    assert.match(
      start(app, node, after, { INSTALLS: '1' }).loaded,
      /top\/node_modules\/leaf\/a\.mjs/,
    );
  });

  await test(`${manager}: a cache that is switched off, or that others can write, is not used`, () => {
    assert.equal(compare(app, node, { variables: { NODE_DISABLE_COMPILE_CACHE: '1' } }), 0);
    assert.equal(compare(app, node, { after: ['--experimental-import-meta-resolve'] }), 0);
    assert.ok(compare(app, node, { after: ['--max-old-space-size=500', '--no-warnings'] }) > 0);
    fs.chmodSync(cache, 0o777);
    assert.equal(compare(app, node), 0);
  });

  await test(`${manager}: processes that write at once leave a whole cache`, async () => {
    remove(cache);
    const writers = Array.from({ length: 6 }, () =>
      spawn(node, [...PRELOAD, 'main.mjs'], {
        cwd: app,
        env: { TMPDIR: scratch },
        stdio: 'ignore',
      }),
    );
    await Promise.all(writers.map((it) => once(it, 'exit')));
    assert.deepEqual(
      [fs.readdirSync(cache).length, start(app, node, PRELOAD).reused > 0],
      [1, true],
    );
  });

  const skip = process.getuid() !== 0 && 'it takes root to act as two users';
  await test(
    `${manager}: the Dockerfile's steps fill both caches for another user`,
    { skip },
    () => {
      const [user, folder] = [{ uid: 65534, gid: 65534 }, dirname(cache)];
      const variables = { NODE_COMPILE_CACHE: join(folder, 'compile') };
      fs.chmodSync(scratch, 0o755);
      remove(folder);
      run(app, 'install', '-d', '-o', '65534', folder);
      const fill = [...PRELOAD, '-e', "import('./main.mjs').then(() => process.exit())"];
      assert.equal(spawnSync(node, fill, { cwd: app, env: variables, ...user }).status, 0);
      run(app, 'chmod', '-R', 'a-w', folder);
      const { loaded, reused, stderr } = start(
        app,
        node,
        PRELOAD,
        { ...variables, NODE_DEBUG_NATIVE: 'COMPILE_CACHE' },
        user,
      );
      assert.deepEqual([loaded, reused > 0], [start(app, node, []).loaded, true]);
      assert.match(stderr, /top.index\.js was accepted/);
    },
  );
}
registry.kill();

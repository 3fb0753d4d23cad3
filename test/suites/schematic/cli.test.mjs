// Runs `nest add` from the packed library on real `nest new` projects, then builds and stops them.
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { test } from 'node:test';
import { installNode } from '../../support/conda.mjs';
import { tarballIn } from '../package/tarball.mjs';

const scratch = mkdtempSync(join(tmpdir(), 'nestjs-startup-schematic-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

// CLI 12 needs a later Node than the package does.
const bin = join(scratch, 'bin');
mkdirSync(bin);
symlinkSync(installNode(scratch, 24), join(bin, 'node'));
const PATH = [bin, process.env.PATH].join(delimiter);
const inherited = Object.entries(process.env).filter(([name]) => !/^(npm_|NODE_TEST)/.test(name));
const env = { ...Object.fromEntries(inherited), PATH, NO_COLOR: '1' };

/** Returns both streams, because the CLI prints a schematic's warnings to stderr. */
function run(cwd, program, ...args) {
  const { status, error, stdout, stderr } = spawnSync(program, args, {
    cwd,
    env,
    encoding: 'utf8',
  });
  assert.ifError(error);
  assert.equal(status, 0, stdout + stderr);
  return stdout + stderr;
}

function install(name, ...packages) {
  const folder = join(scratch, name);
  mkdirSync(folder);
  run(folder, 'npm', 'install', '--prefix=.', '--prefer-offline', '--no-audit', ...packages);
  return join(folder, 'node_modules');
}

const tarball = tarballIn(scratch);

const sourcesOf = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((it) => it.endsWith('.ts'))
    .map((it) => readFileSync(join(folder, it), 'utf8'))
    .join();

for (const { major, always, variants } of [
  { major: 11, always: [], variants: [[]] },
  // By default CLI 12 adds a telemetry client, and types for a test runner that is not installed here.
  {
    major: 12,
    always: ['--no-observe', '--skip-skills', '--skip-tests'],
    variants: [['--type=esm'], ['--type=cjs'], ['--minimal']],
  },
]) {
  // One installation for all of a CLI's projects, with what they need to build and run.
  const own = ['cli', 'common', 'core', 'platform-express'].map((it) => `@nestjs/${it}@${major}`);
  const modules = install(
    `cli${major}`,
    ...own,
    'reflect-metadata',
    'rxjs',
    '@types/node@24',
    tarball,
  );
  const nest = (cwd, ...args) => run(cwd, join(modules, '.bin/nest'), ...args);
  const create = (name, ...flags) => {
    nest(scratch, 'new', name, '--skip-git', '--skip-install', '-p', 'npm', ...always, ...flags);
    symlinkSync(modules, join(scratch, name, 'node_modules'));
    return join(scratch, name);
  };
  const add = (cwd, ...flags) => nest(cwd, 'add', 'nestjs-startup', '--skip-install', ...flags);

  for (const [index, flags] of variants.entries()) {
    await test(`CLI ${major}: nest new ${flags.join(' ')}`, async () => {
      const cwd = create(`app${major}v${index}`, ...flags);
      const sources = () => sourcesOf(join(cwd, 'src'));
      const original = sources();
      // How a CLI passes its options on does not depend on the kind of project.
      if (index === 0) {
        for (const flag of ['--dry-run', '-d'])
          assert.match(add(cwd, flag), /import StartupModule/);
        assert.match(add(cwd, '--entry-file=src/none.ts'), /there is no src\/none\.ts/);
        assert.equal(sources(), original);
      }

      assert.match(add(cwd), /import StartupModule[^]*enableShutdownHooks[^]*Next: /);
      const edited = sources();
      assert.match(add(cwd), /set up already/);
      assert.equal(sources(), edited);

      nest(cwd, 'build');
      const app = spawn('node', ['dist/main.js'], {
        cwd,
        env: { ...env, PORT: '0' },
        timeout: 60_000,
        killSignal: 'SIGKILL',
      });
      let output = '';
      for (const stream of [app.stdout, app.stderr])
        stream.on(
          'data',
          (data) => (output += data).includes('Ready in') && !app.killed && app.kill(),
        );
      assert.deepEqual(await once(app, 'close'), [null, 'SIGTERM'], output);
      assert.doesNotMatch(output, /WARN|ERROR/);
    });
  }

  await test(`CLI ${major}: --project in a monorepo`, () => {
    const cwd = create(`mono${major}`);
    // CLI 12 runs `npm install` here, which would replace the shared installation.
    run(
      cwd,
      'env',
      'npm_config_dry_run=true',
      'npm_config_prefer_offline=true',
      'npm_config_audit=false',
      join(modules, '.bin/nest'),
      'generate',
      'app',
      'worker',
    );
    add(cwd, '--project', 'worker');
    const [first, worker] = [`mono${major}`, 'worker'].map((it) =>
      sourcesOf(join(cwd, 'apps', it, 'src')),
    );
    assert.doesNotMatch(first, /StartupModule|enableShutdownHooks/);
    for (const text of [/StartupModule\.forRoot/, /enableShutdownHooks/])
      assert.match(worker, text);
  });
}

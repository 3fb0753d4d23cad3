// Installs the package outside the checkout, in each way that users do, and runs an app on it.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { describe, test } from 'node:test';
import { freePort, withServers } from '../services/servers.mjs';
import { bin, nodes, project, run, scratch, tarball } from './projects.mjs';

const checkout = process.cwd();
const extras = join(checkout, 'test/installs/extras');

function consumer(name, type, nestMajor, dependencies, files = {}) {
  const nest = ['common', 'core', 'microservices', 'platform-express', 'testing'].map(
    (it) => `@nestjs/${it}@${nestMajor}`,
  );
  const compilerOptions = {
    module: 'nodenext',
    target: 'es2023',
    strict: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    isolatedModules: true,
    skipLibCheck: true,
    types: ['node'],
    outDir: 'out',
    rootDir: '.',
  };
  const base = ['rxjs', 'reflect-metadata', 'typescript@6', '@types/node@20'];
  const folder = project(name, type, [...nest, ...base, ...dependencies], {
    'tsconfig.json': {
      compilerOptions,
      files: ['app.ts', 'brief.ts', 'busy.ts', 'lazy.ts', 'types.ts'],
    },
    ...files,
  });
  cpSync('test/suites/package/consumer', folder, { recursive: true });
  bin(folder, 'tsc');
  return folder;
}

async function untilPrinted(node, args, options, text) {
  const child = spawn(node, args, { ...options, timeout: 90_000, killSignal: 'SIGKILL' });
  const program = { child, closed: once(child, 'close'), output: '' };
  await new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (data) => (program.output += data).includes(text) && resolve());
    }
    program.closed.then(() => reject(new Error(`It ended early:\n${program.output}`)), reject);
  });
  return program;
}

async function assertStartsAndStops(cwd, script, kind = 'http', node = process.execPath) {
  const port = await freePort();
  const program = await untilPrinted(
    node,
    [script],
    { cwd, env: { KIND: kind, PORT: port } },
    'up\n',
  );
  if (kind === 'http')
    assert.equal(await (await fetch(`http://127.0.0.1:${port}`)).text(), 'hello');
  if (kind === 'tcp') {
    const message = JSON.stringify({ pattern: 'hello', id: '1', data: {} });
    const socket = connect(port, '127.0.0.1');
    socket.write(`${message.length}#${message}`);
    assert.match(String((await once(socket, 'data'))[0]), /"response":"hello"/);
    socket.destroy();
  }
  program.child.kill('SIGTERM');
  assert.deepEqual(await program.closed, kind === 'tcp' ? [null, 'SIGTERM'] : [0, null]);
  assert.equal(program.output, 'up\nconnect,prepare,seed,start,ready,stop,disconnect\n');
}

const jest = {
  transform: { '\\.ts$': 'ts-jest' },
  moduleNameMapper: { '^\\./app\\.js$': './app.ts' },
};
const swcrc = {
  jsc: {
    parser: { syntax: 'typescript', decorators: true },
    transform: { legacyDecorator: true, decoratorMetadata: true },
    target: 'es2022',
  },
};
const TRACERS = ['@opentelemetry/api', '@opentelemetry/sdk-node', '@sentry/node'];
const OFFLINE = { OTEL_METRICS_EXPORTER: 'none', OTEL_LOGS_EXPORTER: 'none' };
const consumers = {
  'Nest 11 from CommonJS': consumer(
    'cjs11',
    'commonjs',
    11,
    [tarball, 'jest@30', 'ts-jest', ...TRACERS],
    {
      'jest.config.json': jest,
    },
  ),
  'Nest 12 from ESM': consumer(
    'esm12',
    'module',
    12,
    [tarball, 'jest@30', 'vitest@4', '@swc/core', '@swc/cli', 'esbuild', ...TRACERS],
    { '.swcrc': swcrc },
  ),
  'Nest 12 from CommonJS': consumer('cjs12', 'commonjs', 12, [tarball]),
};
const [cjs11, esm12] = Object.values(consumers);

await test('publint and Are The Types Wrong find nothing', () => {
  assert.match(bin(extras, 'publint', '--strict', tarball), /All good/);
  assert.match(bin(extras, 'attw', tarball), /No problems found/);
});

for (const [major, node] of nodes) {
  await describe(`on Node ${major}`, async () => {
    await test('it is that Node', () =>
      assert.match(run(scratch, node, '-v'), new RegExp(`^v${major}\\.`)));
    await test('under --permission the preload and the leak warning work, and findLeaks says why not', () => {
      const flag = major === 20 ? '--experimental-permission' : '--permission';
      const preload = ['--import', 'nestjs-startup/register'];
      const args = [
        flag,
        '--allow-fs-read=*',
        ...preload,
        'permission.mjs',
        '--startup.report=report.json',
      ];
      assert.match(
        run(esm12, node, ...args),
        /without --permission[^]*alive: Poller.timer: a timer/,
      );
    });
    for (const [index, [title, folder]] of Object.entries(consumers).entries()) {
      // Each kind of app meets each consumer and each Node once.
      const kind = ['http', 'context', 'tcp'][(index + major / 2) % 3];
      await test(`${title}, as ${kind}`, () =>
        assertStartsAndStops(folder, 'out/app.js', kind, node));
      await test(`${title}: import and require give the same classes`, () => {
        assert.equal(run(folder, node, 'identity.mjs', 'import', 'require', 'require'), '');
        assert.equal(run(folder, node, 'identity.mjs', 'require', 'import', 'import'), '');
      });
    }
    for (const [flag, folder] of [
      ['--require', cjs11],
      ['--import', esm12],
    ]) {
      const preloaded = (variables, ...preloads) =>
        execFileSync(node, [...preloads.flatMap((it) => [flag, it]), 'out/brief.js'], {
          cwd: folder,
          env: variables,
          encoding: 'utf8',
        });
      // Each flag meets each tracer, on one Node or the next.
      const isOdd = (major / 2 + Number(flag === '--import')) % 2 === 1;
      for (const TRACER of ['none', isOdd ? 'opentelemetry' : 'sentry']) {
        await test(`${flag} of the preload times packages, beside ${TRACER}`, () => {
          const STARTUP_REPORT = join(scratch, `${major}${flag}-${TRACER}.json`);
          const variables = { ...OFFLINE, TRACER, STARTUP_REPORT, TMPDIR: scratch };
          const output = preloaded(variables, 'nestjs-startup/register', './tracers.cjs');
          const { packages } = JSON.parse(readFileSync(STARTUP_REPORT, 'utf8')).boot;
          const names = packages.map((it) => it.name);
          for (const name of ['@nestjs/core', 'rxjs', '(application)'])
            assert.ok(names.includes(name), name);
          assert.deepEqual(
            packages.find((it) => it.name === 'iterare').importedBy[0],
            'out/brief.js',
          );
          if (TRACER === 'opentelemetry') assert.match(output, /loading modules,.*boot,.*shutdown/);
        });
        // Node 20 has no cache of resolutions.
        if (TRACER === 'none' || major === 20) continue;
        await test(`${flag} of the preload, before or after ${TRACER}, changes no file that is loaded`, () => {
          const LIST_FILES = join(scratch, 'files.txt');
          const loadedWith = (...preloads) => {
            rmSync(LIST_FILES, { force: true });
            const variables = { ...OFFLINE, TRACER, TMPDIR: scratch, LIST_FILES };
            const output = preloaded(variables, ...preloads);
            if (TRACER === 'opentelemetry') assert.match(output, /boot,.*shutdown/);
            return readFileSync(LIST_FILES, 'utf8');
          };
          const alone = loadedWith('./tracers.cjs');
          assert.match(alone, /@nestjs\/core\/nest-factory\.js/);
          assert.equal(loadedWith('nestjs-startup/register', './tracers.cjs'), alone);
          assert.equal(loadedWith('./tracers.cjs', 'nestjs-startup/register'), alone);
        });
      }
      await test(`${flag} of the preload fills the compile cache where Node has one and can write it`, () => {
        const TMPDIR = mkdtempSync(join(scratch, 'cache-'));
        preloaded({ TMPDIR }, 'nestjs-startup/register');
        assert.equal(readdirSync(TMPDIR, { recursive: true }).length > 100, major > 20);
        assert.equal(preloaded({ TMPDIR: '/dev/null/none' }, 'nestjs-startup/register'), '');
      });
    }
  });
}

for (const [runtime, path] of [
  ['@oven/bun-linux-x64', 'bin/bun'],
  ['@deno/linux-x64-glibc', 'deno'],
]) {
  await test(`${runtime} answers a request in flight at SIGTERM`, async () => {
    const program = join(
      project(path.replace(/\W/, ''), 'module', [runtime]),
      'node_modules',
      runtime,
      path,
    );
    const args = [...(path === 'deno' ? ['run', '-A'] : []), 'out/busy.js'];
    const port = await freePort();
    const variables = { PORT: port, HOME: scratch, DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
    const app = await untilPrinted(program, args, { cwd: esm12, env: variables }, 'up\n');
    assert.equal(await (await fetch(`http://127.0.0.1:${port}`)).text(), 'open');
    assert.deepEqual([await app.closed, app.output], [[0, null], 'up\nclosed\n']);
  });
}

await test('a process that is killed after ready leaves both caches', async () => {
  const [cache, TMPDIR] = [
    join(esm12, 'node_modules/.cache/nestjs-startup'),
    mkdtempSync(join(scratch, 'cache-')),
  ];
  rmSync(cache, { recursive: true, force: true });
  const port = await freePort();
  const options = { cwd: esm12, env: { KIND: 'http', PORT: port, TMPDIR } };
  const app = await untilPrinted(
    nodes[2][1],
    ['--import', 'nestjs-startup/register', 'out/app.js'],
    options,
    'up\n',
  );
  await (await fetch(`http://127.0.0.1:${port}`)).text();
  app.child.kill('SIGKILL');
  await app.closed;
  assert.deepEqual(
    [readdirSync(cache).length, readdirSync(TMPDIR, { recursive: true }).length > 100],
    [1, true],
  );
});

await test('plain Jest on Nest 11', () =>
  assert.match(bin(cjs11, 'jest', '--json'), /"numPassedTests":1,/));

await test('a lazy load warns on a Nest that constructs its imports again, and only there', () => {
  const old = consumer('old11', 'commonjs', '11.0', [tarball]);
  const [before, after] = [old, cjs11].map((it) => run(it, process.execPath, 'out/lazy.js'));
  assert.match(before, /^Nest has constructed the providers of DbModule again .* Nest 11\.2/);
  assert.equal(before.trim().split('\n').length, 1);
  assert.equal(after, '');
});

await test('Jest with ES modules on Nest 12', () => {
  bin(esm12, 'swc', 'app.spec.ts', '-o', 'out/app.spec.js');
  const args = ['--json', '--config={"transform":{}}', 'out/app.spec.js'];
  const script = 'node_modules/jest/bin/jest.js';
  const result = run(esm12, process.execPath, '--experimental-vm-modules', script, ...args);
  rmSync(join(esm12, 'out/app.spec.js'));
  assert.match(result, /"numPassedTests":1,/);
});

await test('Vitest on Nest 12', () => {
  // Vitest applies a tsconfig only to the files that it includes.
  const tsconfig = JSON.parse(readFileSync(join(esm12, 'tsconfig.json'), 'utf8'));
  tsconfig.compilerOptions.emitDecoratorMetadata = false;
  writeFileSync(
    join(esm12, 'tsconfig.json'),
    JSON.stringify({ compilerOptions: tsconfig.compilerOptions }),
  );
  assert.match(bin(esm12, 'vitest', 'run', '--globals', '--reporter=tap-flat'), /^ok 1 /m);
});

await test("the README's test passes as it is printed, in Jest and in Vitest", () => {
  const [, code] = /^## Test it[^]*?^```ts\n([^]*?)^```/m.exec(readFileSync('README.md', 'utf8'));
  for (const [folder, ...command] of [
    [cjs11, 'jest', '--json'],
    [esm12, 'vitest', 'run', '--globals', '--reporter=json'],
  ]) {
    writeFileSync(join(folder, 'readme.spec.ts'), code);
    assert.match(bin(folder, ...command, 'readme.spec.ts'), /"numPassedTests":1,/);
    rmSync(join(folder, 'readme.spec.ts'));
  }
});

await withServers(async (addresses) => {
  // Only now, because the tests above check that the package works without them.
  run(esm12, 'npm', 'install', '--prefer-offline', '--no-audit', 'ioredis', 'pg', 'bullmq');
  writeFileSync(
    join(esm12, 'leaks.config.js'),
    "export default { test: { globals: true, include: ['leaks.check.js'] } };",
  );
  const jestConfig = JSON.stringify({ transform: {}, testMatch: ['**/leaks.check.js'] });
  const runners = {
    Jest: [
      '--experimental-vm-modules',
      'node_modules/jest/bin/jest.js',
      '--json',
      `--config=${jestConfig}`,
    ],
    Vitest: [
      'node_modules/vitest/vitest.mjs',
      'run',
      '--config=leaks.config.js',
      '--reporter=json',
    ],
  };
  const variables = Object.entries(addresses).map((it) => it.join('='));
  for (const [major, node] of nodes) {
    for (const [name, args] of Object.entries(runners)) {
      await test(`findLeaks under ${name} on Node ${major}`, () =>
        assert.match(run(esm12, 'env', ...variables, node, ...args), /"numPassedTests":1,/));
    }
  }
});

await test('installing the tarball gives no warning about install scripts', () => {
  const { scripts } = JSON.parse(
    readFileSync(join(esm12, 'node_modules/nestjs-startup/package.json'), 'utf8'),
  );
  assert.deepEqual(
    Object.keys(scripts).filter((it) => /^((pre|post)?install|prepare)$/.test(it)),
    [],
  );
});

await test('an SWC build', async () => {
  bin(esm12, 'swc', 'app.ts', '-o', 'swc/app.js');
  await assertStartsAndStops(esm12, 'swc/app.js');
});

await test('a minified bundle, with the package inside it', async () => {
  const external = ['@nestjs/*', 'rxjs'].map((it) => `--external:${it}`);
  bin(
    esm12,
    'esbuild',
    'out/app.js',
    '--bundle',
    '--minify',
    '--platform=node',
    '--format=esm',
    '--outfile=min/app.js',
    ...external,
  );
  assert.doesNotMatch(
    readFileSync(join(esm12, 'min/app.js'), 'utf8'),
    /from"nestjs-startup"|class ApplicationReadyEvent/,
  );
  await assertStartsAndStops(esm12, 'min/app.js');
});

await test('a CommonJS bundle, with everything inside it', async () => {
  // Nest requires its optional packages in ways that a bundler cannot tell from needed ones.
  const absent = ['@nestjs/websockets', 'class-transformer', 'class-validator', '@grpc/*'];
  const clients = ['amqp-connection-manager', 'amqplib', 'ioredis', 'kafkajs', 'mqtt', 'nats'];
  const external = [...absent, ...clients].map((it) => `--external:${it}`);
  const [input, output] = [join(cjs11, 'out/app.js'), join(scratch, 'bundle/app.cjs')];
  bin(esm12, 'esbuild', input, '--bundle', '--platform=node', `--outfile=${output}`, ...external);
  await assertStartsAndStops(scratch, output);
});

await test('from a git URL', async () => {
  const repository = join(scratch, 'repository');
  const files = run(checkout, 'git', 'ls-files', '--cached', '--others', '--exclude-standard')
    .trim()
    .split('\n');
  for (const file of files.filter((it) => existsSync(it))) {
    mkdirSync(dirname(join(repository, file)), { recursive: true });
    cpSync(file, join(repository, file));
  }
  run(repository, 'git', 'init');
  run(repository, 'git', 'add', '.');
  run(
    repository,
    'git',
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.com',
    'commit',
    '-m',
    'Snapshot',
  );
  await assertStartsAndStops(
    consumer('git', 'module', 12, [`git+file://${repository}`]),
    'out/app.js',
  );
});

await test('the sample, on the packed library', async () => {
  run(
    esm12,
    'npm',
    'install',
    '--prefer-offline',
    '--no-audit',
    '@electric-sql/pglite',
    'pg',
    '@nestjs/schedule',
    '@nestjs/bullmq',
    'bullmq',
  );
  cpSync('sample', join(esm12, 'sample'), { recursive: true });
  const port = await freePort();
  const program = await untilPrinted(
    process.execPath,
    ['sample/dist/main.js'],
    { cwd: esm12, env: { PORT: port } },
    'Ready in',
  );
  const books = await (await fetch(`http://127.0.0.1:${port}/books`)).json();
  program.child.kill('SIGINT');
  assert.deepEqual([books.length, await program.closed], [3, [0, null]]);
});

await import('./workspace.mjs');
await import('./preload.mjs');
await import('./bundle.mjs');
await import('./bundle-recipe.mjs');

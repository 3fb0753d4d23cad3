// Follows the recipe of docs/faster.md, with the commands of its Dockerfile. No Docker is involved.
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { dirname, resolve } from 'node:path';
import { test } from 'node:test';
import { freePort, withServers } from '../services/servers.mjs';
import { env, nodes, run, tarball } from './projects.mjs';

const manual = fs.readFileSync('docs/faster.md', 'utf8');
const node = new Map(nodes).get(24);

// In the checkout, where it finds Nest, its CLI, TypeORM and Rolldown. The package is the packed one.
const app = resolve('.build/bundle-recipe');
const installed = `${app}/node_modules/nestjs-startup`;
fs.rmSync(app, { recursive: true, force: true });
fs.cpSync('test/fixtures/bundle', app, { recursive: true });
fs.mkdirSync(installed, { recursive: true });
run(installed, 'tar', 'xzf', tarball, '--strip-components=1');
fs.writeFileSync(`${app}/package.json`, '{ "type": "module" }');

const PATH = [dirname(node), resolve('node_modules/.bin'), env.PATH].join(':');

/** Runs the line of the Dockerfile that matches, and returns what it prints. */
function runLine(pattern, variables) {
  const command = pattern.exec(manual)[1].replaceAll('npx ', '');
  const options = { cwd: app, env: { PATH, ...variables }, encoding: 'utf8', timeout: 120_000 };
  const { stdout, stderr, status } = spawnSync('sh', ['-c', command], options);
  assert.equal(status, 0, stdout + stderr);
  return stdout + stderr;
}

await test("the manual's files are the ones that are tested", () => {
  for (const file of ['rolldown.config.mjs', 'start.cjs'])
    assert.ok(manual.includes(fs.readFileSync(`${app}/${file}`, 'utf8')), file);
});

await withServers(async ({ POSTGRES_URL }) => {
  const variables = { POSTGRES_URL, NODE_DEBUG: 'nestjs-startup', NO_COLOR: '1' };

  /** Starts the app as the Dockerfile does, asks it once, and kills it. */
  async function serve(...flags) {
    const PORT = await freePort();
    const [, ...args] = JSON.parse(/^CMD (.*start\.cjs.*)$/m.exec(manual)[1]);
    const options = { cwd: app, env: { ...variables, PORT }, timeout: 90_000 };
    const child = spawn(node, [...flags, ...args], options);
    const closed = once(child, 'close');
    let output = '';
    await new Promise((resolve, reject) => {
      for (const stream of [child.stdout, child.stderr])
        stream.on('data', (it) => (output += it).includes('Ready in') && resolve());
      void closed.then(() => reject(new Error(output)));
    });
    const body = await (await fetch(`http://127.0.0.1:${PORT}`)).json();
    child.kill('SIGKILL');
    await closed;
    return { output, ...body };
  }

  await test('the recipe builds, fills its cache with a dry run, and serves from one TypeORM', async () => {
    runLine(/^RUN (.*nest build.*)$/m);
    const dryRun = runLine(/^RUN (node start\.cjs.*)$/m, variables);
    assert.match(dryRun, /Worker\.onModuleInit/);
    assert.match(dryRun, /the code cache is written/);

    const first = await serve();
    assert.deepEqual([first.answer, first.user], [42, { name: 'Ada' }]);
    assert.deepEqual(
      first.loadedFromDisk.filter((it) => /typeorm|@nestjs|rxjs|class-transformer/.test(it)),
      [],
    );
    assert.doesNotMatch(first.output, /WARN|Warning/);
    // The first real boot adds its code at ready, and no later one writes again.
    assert.match(first.output, /the code cache is used[^]*the code cache is written/);
    const second = await serve('--enable-source-maps');
    assert.deepEqual(second.output.match(/the code cache [\w ]+/g), ['the code cache is used']);
    assert.match(second.stack, /at Api\.get \(.*src\/main\.ts:\d+/);
  });

  await test('an app that exits after its imports fills the cache with no database', () => {
    fs.rmSync(`${app}/bundle/.cache`, { recursive: true });
    const output = runLine(/`RUN (FILL_CACHE=1 .*?)`/, { NODE_DEBUG: 'nestjs-startup' });
    assert.match(output, /the code cache is written/);
  });
});

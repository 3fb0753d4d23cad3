import { expect, test } from '@jest/globals';
import { execFile } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { onCleanup, tempFolder } from '../../support/cleanup.js';
import { until } from '../../support/gates.js';
import { rawClient } from '../../support/network.js';
import { nodeFlags } from '../../support/process.js';
import { busy, NODE, run } from './launches.js';

const job = (scenario: string) => run(`job,${scenario}`, { web: false, nest: { logger: false } });

test('SIGTERM to the group under npm start, which passes it on again, is one drain', async () => {
  const folder = tempFolder();
  const start = `exec ${NODE.map((it) => `'${it}'`).join(' ')}`;
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ scripts: { start } }));
  const npm = ['npm', 'start', '--no-update-notifier', '--prefix', folder];
  const { program, answer } = await busy('', {}, npm, { detached: true });
  process.kill(-program.child.pid!, 'SIGTERM');
  expect([await answer(), await program.exited]).toEqual(['answered', 0]);
  expect(program.said.at(-1)).toBe('shutdown SIGTERM');
});

test('a slow reader gets every line', async () => {
  const program = job('prints,timer');
  const { stdout } = program.child;
  stdout.pause();
  // Each read takes all that has arrived, so that its size does not depend on how the lines came.
  const reads = setInterval(() => stdout.read(), 450);
  onCleanup(() => clearInterval(reads));
  expect([await program.exited, program.output.match(/^\.{99}$/gm)!.length]).toEqual([0, 10_000]);
});

test('a reader that has stopped is given up on, with a code that says so', async () => {
  const program = job('prints');
  program.child.stdout.pause();
  await program.prints('its reader has stopped reading');
  program.child.stdout.resume();
  expect(await program.exited).toBe(1);
});

test("process.exitCode is kept, and others' beforeExit listeners finish", async () => {
  const program = job('exit-code,flushes');
  expect([await program.exited, program.said.at(-1), program.stderr]).toEqual([7, 'flushed', '']);
});

test('a cluster worker that is disconnected drains and exits', async () => {
  const { program, answer } = await busy('cluster,timer');
  program.child.kill('SIGWINCH');
  await program.prints('> worker exit 0');
  expect(await answer()).toBe('answered');
});

test.each([
  ['fork', ''],
  ['cluster', 'wired'],
])('PM2 in %s mode hears ready, and its message drains the app', async (exec_mode, SCENARIO) => {
  const folder = tempFolder();
  const [config, log] = [join(folder, 'pm2.json'), join(folder, 'app.log')];
  const app = {
    name: 'app',
    script: NODE.at(-1),
    node_args: nodeFlags,
    exec_mode,
    env: { SCENARIO },
    out_file: log,
    merge_logs: true,
  };
  const waits = {
    wait_ready: true,
    shutdown_with_message: true,
    listen_timeout: 120_000,
    kill_timeout: 120_000,
  };
  writeFileSync(config, JSON.stringify({ apps: [{ ...app, ...waits }] }));
  const env = {
    PATH: process.env.PATH,
    HOME: folder,
    PM2_HOME: folder,
    PM2_DISABLE_VERSION_CHECK: 'true',
    PM2_DISCRETE_MODE: 'true',
    PM2_NO_INTERACTION: 'true',
  };
  const pm2 = (...args: string[]) =>
    promisify(execFile)(resolve('node_modules/pm2/bin/pm2'), args, { env });
  onCleanup(() => pm2('kill'));
  const logged = () => readFileSync(log, 'utf8');
  await pm2('start', config);
  await until(() => /> port \d+\n/.test(logged()));
  const answer = fetch(`http://127.0.0.1:${/> port (\d+)/.exec(logged())![1]}/slow`);
  await until(() => logged().includes('> handling'));
  await pm2('stop', 'app');
  expect(await (await answer).text()).toBe('answered');
  expect(readFileSync(join(folder, 'pm2.log'), 'utf8')).toContain('exited with code [0]');
});

test.each(['throws', 'rejects'])(
  'with closeOnError, a handler that %s lets the others end, with no delay',
  async (path) => {
    const { program, port, answer } = await busy('delay', { closeOnError: true });
    (await rawClient(port)).get(`/${path}`);
    expect([await answer(), await program.exited]).toEqual(['answered', 1]);
    expect(program.stderr).toMatch(/^Error: a bug\n +at /);
  },
);

test('a second such error exits at once', async () => {
  const { program, port, answer } = await busy('hangs,second-error', { closeOnError: true });
  (await rawClient(port)).get('/throws');
  await program.prints('> draining');
  expect([await program.stop('SIGWINCH'), await answer()]).toEqual([1, '']);
});

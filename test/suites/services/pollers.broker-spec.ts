import { expect, jest, test } from '@jest/globals';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { json } from 'node:stream/consumers';
import { onCleanup } from '../../support/cleanup.js';
import { installProgram } from '../../support/conda.mjs';
import { outlast, until } from '../../support/gates.js';
import { freePort, switchedLink } from '../../support/network.js';
import { runCommand, runProgram } from '../../support/process.js';

jest.setTimeout(120_000);

type Environment = { LIBRARY: string; ADDRESS: string; MODE: string };

const runPoller = (env: Environment) =>
  runProgram('.build/programs/poller.js', [], { ...env, NODE_ENV: 'test' });

async function linkTo(address: string) {
  const link = await switchedLink(`tcp://${address}`);
  return { ...link, ADDRESS: new URL(link.url).host };
}

/** Runs the recipe until its server gives it a job, and stops it in the middle of that job. */
async function stopInMidJob(env: Environment, beforeJob = async (_program) => {}) {
  const program = runPoller(env);
  await program.prints('> migration began');
  await outlast(1300); // Temporal's worker would begin 1 s after its hook.
  program.child.kill('SIGWINCH');
  await beforeJob(program);
  await program.prints('> job began');
  program.child.kill('SIGTERM');
  await program.prints(/Received SIGTERM[^]*is still running/);
  expect(await program.stop('SIGWINCH')).toBe(env.MODE === 'launcher' ? 0 : 'SIGTERM');
  expect(program.said).toEqual([
    'migration began',
    'migration ended',
    'job began',
    'job ended',
    'closed',
  ]);
  return program.output.match(/(?<=ERROR \[Startup] ).*/g) ?? [];
}

test('nestjs-temporal: an activity waits for the runners, and ends before providers close', async () => {
  const temporal = installProgram(
    `${tmpdir()}/nestjs-startup-temporal`,
    'temporalio-cli',
    'temporal',
  );
  const port = String(await freePort());
  const ADDRESS = `127.0.0.1:${port}`;
  await runCommand(
    [temporal, 'server', 'start-dev', '--headless', '--ip', '127.0.0.1', '--port', port],
    { HOME: tmpdir() },
  ).prints('Server:');
  for (const MODE of ['launcher', 'plain']) {
    const workflow = (...args: string[]) =>
      runCommand([temporal, 'workflow', ...args, '--address', ADDRESS, '--workflow-id', MODE], {
        HOME: tmpdir(),
      });
    const link = await linkTo(ADDRESS);
    await link.comeUp();
    const env = { LIBRARY: 'temporal', ADDRESS: link.ADDRESS, MODE };
    const errors = await stopInMidJob(env, async (program) => {
      if (MODE === 'launcher') {
        await program.prints('RUNNING');
        link.drop();
        await link.comeUp();
      }
      expect(await workflow('start', '--type', 'mail', '--task-queue', MODE).exited).toBe(0);
    });
    expect(errors).toEqual([]);
    await workflow('show').prints('ActivityTaskCompleted');
  }
});

// The library connects once, so a server that is late is the same to it as one that never comes.
test('nestjs-temporal: startup fails, by name, while the server is down', async () => {
  const ADDRESS = `127.0.0.1:${await freePort()}`;
  const program = runPoller({ LIBRARY: 'temporal', ADDRESS, MODE: 'launcher' });
  expect(await program.exited).toBe(1);
  expect(program.stderr).toMatch(/Startup failed in TemporalExplorer[^]*Connection refused/);
  expect(program.output).not.toContain('ERROR [Startup] WorkerModule');
});

/** A stand-in for Telegram that has one update, once `state.hasUpdate` is set. */
async function mockTelegram(state = { hasUpdate: true }) {
  const offsets: number[] = [];
  const update = { update_id: 7, message: { text: 'hi', chat: { id: 1 }, from: { id: 1 } } };
  const telegram = createServer((request, response) => {
    void json(request)
      .catch(() => ({}))
      .then(({ offset }: any) => {
        if (offset !== undefined) offsets.push(offset);
        const result =
          offset === undefined
            ? { id: 1, username: 'bot' }
            : offset > 7 || !state.hasUpdate
              ? []
              : [update];
        const answer = () =>
          response
            .setHeader('content-type', 'application/json')
            .end(JSON.stringify({ ok: true, result }));
        // A real poll that has nothing to say is held open.
        if (offset === undefined || state.hasUpdate) answer();
      });
  });
  await once(telegram.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => telegram.close().closeAllConnections());
  return { offsets, ADDRESS: `127.0.0.1:${(telegram.address() as any).port}` };
}

const TELEGRAF = { LIBRARY: 'telegraf', MODE: 'launcher' };

test('nestjs-telegraf: an update waits for the runners, ends before providers close, and is confirmed', async () => {
  const { offsets, ADDRESS } = await mockTelegram();
  expect(await stopInMidJob({ ...TELEGRAF, ADDRESS })).toEqual([]);
  expect(offsets).toEqual([0, 8]);
});

test('nestjs-telegraf: polling goes on after a server that is late has dropped it', async () => {
  const state = { hasUpdate: false };
  const telegram = await mockTelegram(state);
  const link = await linkTo(telegram.ADDRESS);
  const errors = await stopInMidJob({ ...TELEGRAF, ADDRESS: link.ADDRESS }, async (program) => {
    await program.prints('ECONNREFUSED');
    await link.comeUp();
    await until(() => telegram.offsets.length > 0);
    state.hasUpdate = true;
    link.drop();
    await link.comeUp();
  });
  expect(errors).toEqual([expect.stringMatching(/^BotPolling.run failed, and is restarted/)]);
});

test('nestjs-telegraf: the app stops if the server never comes, and names the library hook that then throws', async () => {
  const program = runPoller({ ...TELEGRAF, ADDRESS: `127.0.0.1:${await freePort()}` });
  await program.prints('> migration began');
  program.child.kill('SIGWINCH');
  await program.prints('ECONNREFUSED');
  expect(await program.stop()).toBe(1);
  expect(program.output).toMatch(
    /TelegrafCoreModule.onApplicationShutdown failed: Bot is not running/,
  );
  expect(program.output).not.toMatch(/timed out|1:dummy/);
});

import { expect, jest, test } from '@jest/globals';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { json } from 'node:stream/consumers';
import { onCleanup } from '../../support/cleanup.js';
import { installProgram } from '../../support/conda.mjs';
import { outlast } from '../../support/gates.js';
import { freePort } from '../../support/network.js';
import { runCommand, runProgram } from '../../support/process.js';

jest.setTimeout(120_000);

/** Runs the recipe on a server that has one job waiting, and stops it in the middle of that job. */
async function stopInMidJob(env: { LIBRARY: string; ADDRESS: string; MODE: string }) {
  const program = runProgram('.build/programs/poller.js', [], { ...env, NODE_ENV: 'test' });
  await program.prints('> migration began');
  await outlast(1300); // Temporal's worker would begin 1 s after its hook.
  program.child.kill('SIGWINCH');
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
  expect(program.output).not.toContain('ERROR [Startup]');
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
    expect(await workflow('start', '--type', 'mail', '--task-queue', MODE).exited).toBe(0);
    await stopInMidJob({ LIBRARY: 'temporal', ADDRESS, MODE });
    await workflow('show').prints('ActivityTaskCompleted');
  }
});

test('nestjs-telegraf: an update waits for the runners, ends before providers close, and is confirmed', async () => {
  const offsets: number[] = [];
  const update = { update_id: 7, message: { text: 'hi', chat: { id: 1 }, from: { id: 1 } } };
  const telegram = createServer((request, response) => {
    void json(request)
      .catch(() => ({}))
      .then(({ offset }: any) => {
        if (offset !== undefined) offsets.push(offset);
        const result =
          offset === undefined ? { id: 1, username: 'bot' } : offset > 7 ? [] : [update];
        response
          .setHeader('content-type', 'application/json')
          .end(JSON.stringify({ ok: true, result }));
      });
  });
  await once(telegram.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => telegram.close().closeAllConnections());
  await stopInMidJob({
    LIBRARY: 'telegraf',
    ADDRESS: `127.0.0.1:${(telegram.address() as any).port}`,
    MODE: 'launcher',
  });
  expect(offsets).toEqual([0, 8]);
});

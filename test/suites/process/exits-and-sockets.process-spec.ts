import { expect, test } from '@jest/globals';
import { existsSync, readFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { tempFolder } from '../../support/cleanup.js';
import { busy, NODE, run } from './launches.js';

test.each([
  ['plain', 143],
  ['launcher', 0],
])('as PID 1, %s ends after shutdown though a timer is left', async (mode, code) => {
  const unshare = ['unshare', ...(process.getuid!() === 0 ? [] : ['-r']), '-pf', '--kill-child'];
  const { program, answer } = await busy(`${mode},timer`, {}, [...unshare, ...NODE]);
  const { pid } = program.child;
  process.kill(Number(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8')), 'SIGTERM');
  expect([await answer(), await program.exited]).toEqual(['answered', code]);
});

test.each(['', 'fastify'])(
  'a Unix socket is listened on, after a crash too, drained and removed %s',
  async (scenario) => {
    const socketPath = join(tempFolder(), 'app.sock');
    const start = () => run(scenario, { port: socketPath });
    const crashed = start();
    await crashed.prints('> port');
    await crashed.stop('SIGKILL');
    const program = start();
    await program.prints('> port');
    expect(await start().exited).toBe(1);
    const answer = new Promise<any>((done) => get({ socketPath, path: '/slow' }, done));
    await program.prints('> handling');
    expect([await program.stop(), (await answer).statusCode, existsSync(socketPath)]).toEqual([
      0,
      200,
      false,
    ]);
  },
);

test.each(['plain', 'launcher'])(
  '%s: a listener that exits in mid-drain gets one line',
  async (mode) => {
    const { program } = await busy(`${mode},exits`);
    await program.stop();
    expect(program.stderr).toMatch(/^The process was exited during shutdown. Unfinished: .*\n$/);
  },
);

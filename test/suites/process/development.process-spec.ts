import { expect, test } from '@jest/globals';
import { outlast } from '../../support/gates.js';
import { rawClient } from '../../support/network.js';
import { busy, launch, NODE, run } from './launches.js';

test.each(['plain,hangs', 'hangs'])(
  '%s: a second Ctrl+C exits at once, and names what is unfinished',
  async (scenario) => {
    const { program } = await busy(scenario);
    // The second of these is an echo, as through npm.
    program.child.kill('SIGINT');
    program.child.kill('SIGINT');
    await program.prints('still waiting');
    expect(program.output).not.toContain('Ctrl+C');
    await outlast(200); // That line and the end of the echoes are both due after 1 s.
    expect(await program.stop('SIGINT')).toBe(1);
    expect(program.stderr).toMatch(/Unfinished: HTTP drain .*GET \/slow/);
    expect(program.stderr).not.toContain('process.exit()');
  },
);

test('without the launcher, a second SIGTERM and a first Ctrl+C change nothing', async () => {
  const { program } = await busy('plain,hangs');
  program.child.kill('SIGTERM');
  await program.prints('still waiting');
  program.child.kill('SIGTERM');
  program.child.kill('SIGINT');
  await program.prints('after 5 s');
  expect(program.output).not.toContain('at once');
});

test('on a terminal, the first line that is still waiting offers that', async () => {
  const command = ['script', '-qec', `exec ${NODE.join(' ')}`, '/dev/null'];
  const { program } = await busy('plain,hangs', {}, command, { stdio: 'pipe' });
  program.child.stdin!.write('\x03');
  await program.prints(/still waiting.*Press Ctrl\+C again/);
  await outlast(200);
  program.child.stdin!.write('\x03');
  expect(await program.exited).toBe(1);
});

test('with the inspector open, a connection that has sent nothing is closed without its grace', async () => {
  const closedFirst = async (flags: string[]) => {
    const program = run('plain', {}, [NODE[0], ...flags, ...NODE.slice(1)]);
    const port = Number((await program.prints(/> port (\d+)\n/))[1]);
    const [unused, slow] = [await rawClient(port), await rawClient(port)];
    slow.get('/slow'); // It is answered 300 ms into the drain, and the grace is 1 s.
    await program.prints('> handling');
    program.child.kill();
    return Promise.race([unused.closed.then(() => 'unused'), slow.closed.then(() => 'slow')]);
  };
  expect([await closedFirst([]), await closedFirst(['--inspect=127.0.0.1:0'])]).toEqual([
    'slow',
    'unused',
  ]);
});

test('a dry run shows listed hooks where they run', async () => {
  const intakeHooks = ['Job.onApplicationBootstrap', 'Database.onApplicationShutdown'];
  const program = launch('', {}, ['--startup.dry-run'], {
    MODULE_OPTIONS: JSON.stringify({ intakeHooks }),
  });
  await program.exited;
  expect(program.output).not.toContain('Bootstrap hooks');
  expect(program.output).toMatch(
    /Runners\n.*\n\nIntake hooks.*\n  Job.onApplicationBootstrap[^]*in the drain\n  Database.onApplicationShutdown/,
  );
});

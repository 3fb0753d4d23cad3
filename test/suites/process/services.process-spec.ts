// How a process ends after `shutdown()`, a service's end, or a failed job.
import { expect, test } from '@jest/globals';
import { runProgram } from '../../support/process.js';

const run = (MODE: string, SCENARIO: string, args: string[] = []) =>
  runProgram('.build/programs/ending.js', args, { MODE, SCENARIO });

test.each([
  ['launcher', 'ready exits', 3, ['resolved', 'closed']],
  ['hooks', 'ready exits', 3, ['resolved', 'closed']],
  ['plain', 'ready exits', 3, ['resolved', 'closed']],
  ['hooks', 'unclean', 1, ['resolved', 'closed']],
  ['launcher', 'runner exits', 4, ['closed']],
  ['hooks', 'runner exits', 4, ['closed']],
  ['context', 'runner exits', 4, ['closed']],
  ['no web', 'runner fails', 1, ['closed', 'resolved']],
  ['no web', 'runner fails,optional', 0, ['closed', 'resolved']],
])('%s, %s: the exit code is %i', async (mode, scenario, code, said) => {
  const program = run(mode, scenario);
  expect([await program.exited, program.said]).toEqual([code, said]);
});

test.each([
  ['hooks', 'crashes', 1],
  ['no web', 'crashes', 1],
  ['no web', 'returns', 0],
])(
  '%s: when the only service %s, the app closes and exits with %i',
  async (mode, scenario, code) => {
    const program = run(mode, scenario);
    await program.prints('> resolved');
    expect([await program.stop('SIGWINCH'), program.said]).toEqual([
      code,
      ['relaying', 'resolved', 'closed'],
    ]);
  },
);

test.each(['no web', 'context'])(
  '%s: a dependency that is down does not keep a job alive',
  async (mode) => {
    expect(await run(mode, 'down').exited).toBe(0);
  },
);

test('an intake component that is down keeps a worker alive', async () => {
  const program = run('no web', 'down,intake');
  await program.prints('> attempt 3');
  expect(await program.stop()).toBe(0);
});

test('a dry run lists a service, and does not run it', async () => {
  const program = run('no web', 'returns', ['--startup.dry-run']);
  expect([await program.exited, program.said]).toEqual([0, []]);
  expect(program.output).toContain('Intake components\n  Relay.run\n');
});

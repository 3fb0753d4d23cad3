import { expect, test } from '@jest/globals';
import { runProgram } from '../../support/process.js';

test.each(['plain', 'launcher'])(
  '%s: a factory that nothing can settle fails at once, by name',
  async (MODE) => {
    const program = runProgram('.build/programs/factory.js', [], { MODE, KIND: 'never' });
    expect([await program.exited, program.said]).toEqual([
      1,
      ['connecting', 'pool closed undefined'],
    ]);
    expect(program.output).toMatch(
      /factory of CLIENT, in AppModule \(nothing is left.*\nWaiting for it: Indexer\nUndone: POOL/,
    );
    expect(program.output).not.toContain('still running');
  },
);

test.each([
  ['plain', 'SIGTERM'],
  ['launcher', 0],
])('%s: a signal during construction undoes what was constructed', async (MODE, exit) => {
  const program = runProgram('.build/programs/factory.js', [], { MODE, KIND: 'gated' });
  await program.prints('> connecting');
  program.child.kill('SIGTERM');
  await program.prints('> cancelled');
  expect([await program.exited, program.stderr]).toEqual([exit, '']);
  expect(program.said.slice(2).toSorted()).toEqual([
    'client closed SIGTERM',
    'pool closed SIGTERM',
  ]);
});

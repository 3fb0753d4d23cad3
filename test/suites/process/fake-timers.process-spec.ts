import { expect, test } from '@jest/globals';
import { runProgram } from '../../support/process.js';

test('a CommonJS app closes under the fake timers of node:test, with awaitCalls too', async () => {
  const program = runProgram('.build/programs/fake-timers.cjs');
  expect([await program.exited, program.said]).toEqual([0, ['closed', 'closed']]);
});

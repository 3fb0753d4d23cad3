import { expect, test } from '@jest/globals';
import { runProgram } from '../../support/process.js';

test("callbacks that have read their signal leave no entries on the app's", async () => {
  const program = runProgram('.build/programs/used-signals.js', [], {}, ['--expose-gc']);
  expect(await program.exited).toBe(0);
  expect(Number(program.said[0])).toBeLessThanOrEqual(100);
});

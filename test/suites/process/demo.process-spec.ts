import { expect, test } from '@jest/globals';
import { nodeFlags, runProgram } from '../../support/process.js';

test('the demo loses requests and jobs on bare Nest, and none with the module', async () => {
  // Its apps get their own flags, so the Nest under test reaches them through the variable.
  const demo = runProgram('bench/demo.mjs', [], { NODE_OPTIONS: nodeFlags.join(' ') });
  expect(await demo.exited).toBe(0);
  expect(demo.output).toMatch(
    /Failed requests +[1-9]\d* +0\nFailed jobs +[1-9]\d* +0\nExit .* after \d+ ms\n$/,
  );
}, 60_000);

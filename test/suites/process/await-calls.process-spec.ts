import { expect, test } from '@jest/globals';
import { runProgram } from '../../support/process.js';

test('a rejection is unhandled exactly where it is on bare Nest', async () => {
  const [bare, ours] = ['1', ''].map((BARE) =>
    runProgram('.build/programs/rejections.js', [], { BARE }),
  );
  await Promise.all([bare.exited, ours.exited]);
  expect([bare.said, ours.said]).toEqual([
    ['async', 'plain'],
    ['async', 'plain'],
  ]);
});

import { expect, test } from '@jest/globals';
import { runProgram } from '../../support/process.js';

test('500 apps in one process leave no listener, timer or socket, and are collected', async () => {
  const program = runProgram('.build/programs/cycles.js', [], {}, ['--expose-gc']);
  expect([await program.exited, program.stderr]).toEqual([0, '']);
  const { before, after, made, alive } = JSON.parse(program.said[0]);
  expect([after, made]).toEqual([before, 1000]);
  // The engine's caches may still hold the last few apps.
  expect(alive).toBeLessThanOrEqual(10);
}, 120_000);

test('work that has ended is let go, and a signal that is still in use still aborts', async () => {
  const program = runProgram('.build/programs/retention.js', [], {}, ['--expose-gc']);
  expect([await program.exited, program.stderr]).toEqual([0, '']);
  expect(program.said).toEqual([
    'let go: true,true',
    'listened to',
    'listened to late',
    'aborted: true, true',
  ]);
}, 60_000);

test.each([false, true])(
  'no request is kept whose guard, interceptor or handler never settles (awaitCalls: %s)',
  async (awaitCalls) => {
    const args = [String(awaitCalls)];
    const program = runProgram('.build/programs/let-go.js', args, {}, ['--expose-gc']);
    expect([await program.exited, program.stderr, program.said]).toEqual([0, '', ['0 of 120']]);
  },
  60_000,
);

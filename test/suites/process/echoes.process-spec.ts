// One Ctrl+C can reach an app several times. None of those is a second Ctrl+C.
import { describe, expect, test } from '@jest/globals';
import { writeFileSync } from 'node:fs';
import { tempFolder } from '../../support/cleanup.js';
import { outlast } from '../../support/gates.js';
import { runProgram } from '../../support/process.js';

const outlastEchoes = () => outlast(1200);

describe.each([
  ['launcher', 0],
  ['hooks', 'SIGINT'],
])('with the %s', (MODE, exit) => {
  async function interrupted(env: object, until: string) {
    const program = runProgram('.build/programs/echoes.js', [], { MODE, ...env });
    await program.prints('> ready');
    program.child.kill('SIGINT');
    await program.prints(until);
    return program;
  }

  async function expectWholeStop(program) {
    await program.prints('> destroying');
    await outlast(100);
    expect([await program.stop('SIGWINCH'), program.said.at(-1)]).toEqual([exit, 'destroyed']);
  }

  test('signals that come while the thread is blocked are echoes, however late it hears them', async () => {
    const BLOCKS_UNTIL = `${tempFolder()}/go`;
    const program = await interrupted({ BLOCKS_UNTIL }, '> blocking');
    program.child.kill('SIGINT');
    program.child.kill('SIGTERM');
    await outlastEchoes();
    writeFileSync(BLOCKS_UNTIL, '');
    await expectWholeStop(program);
  });

  test.each(['with', 'without'])(
    'the signal that Nest raises for another app, %s the module, is an echo',
    async (OTHER_APP) => {
      const program = await interrupted({ OTHER_APP }, '> destroying');
      await outlastEchoes();
      program.child.kill('SIGUSR2');
      await program.prints('> other app closed');
      await expectWholeStop(program);
    },
  );
});

test('an echo does not end the undoing of a construction', async () => {
  const program = runProgram('.build/programs/factory.js', [], { KIND: 'echoes' });
  await program.prints('> connecting');
  program.child.kill('SIGINT');
  await program.prints('> cancelled');
  expect(await program.exited).toBe('SIGINT');
  expect(program.said).toContain('pool closed SIGINT');
});

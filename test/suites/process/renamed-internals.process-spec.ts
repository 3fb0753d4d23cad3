import { expect, test } from '@jest/globals';
import { pathToFileURL } from 'node:url';
import { CORE_NEEDS } from '../../../src/nest/nest.checks.js';
import { listExtensions } from '../../../src/startup.extensions.js';
import { nestMajor, nestVersion } from '../../support/app.js';
import { runProgram } from '../../support/process.js';

async function runWithout(name: string) {
  const rename = `${pathToFileURL('test/support/rename.mjs').href}?name=${name}`;
  const program = runProgram('.build/programs/every-kind.js', [], {}, ['--import', rename]);
  return { exit: await program.exited, said: program.said, stderr: program.stderr };
}

test('with nothing renamed, every kind of app runs', async () => {
  expect(await runWithout('nothingOfNests')).toEqual({ exit: 0, said: ['ran'], stderr: '' });
});

/** Ordinary words, which Nest's public API and its other objects use too. */
const WORDS =
  /^(id|name|token|host|instance|inject|imports|providers|controllers|create|close|intercept)$/;

const namesIn = (needs: object = {}): string[] =>
  Object.values(needs)
    .join(' ')
    .split(/[\s.]+/);
const core = new Set([
  ...namesIn(CORE_NEEDS),
  'transientMap',
  'initializationPromise',
  ...(nestMajor >= 12 ? ['prepareClose', 'hierarchyLevel'] : []),
]);
const others = new Set(listExtensions().flatMap(({ needs }) => namesIn(needs)));
const lacks = (name: string) => `Nest ${nestVersion} has no [\\w.]+\\.${name}\\b`;

test.each([...core].filter((it) => !WORDS.test(it)))(
  'a Nest that has renamed %s, which the core needs, is refused with its version',
  async (name) => {
    const said = [expect.stringMatching(`^UNSUPPORTED_NEST ${lacks(name)}`)];
    expect(await runWithout(name)).toEqual({ exit: 0, said, stderr: '' });
  },
);

test.each([...others].filter((it) => it && !core.has(it) && !WORDS.test(it)))(
  'on a Nest that has renamed %s, every kind of app runs, and is told what it loses',
  async (name) => {
    const { exit, said, stderr } = await runWithout(name);
    expect([exit, said.at(-1), stderr]).toEqual([0, 'ran', '']);
    expect(said).toContainEqual(
      expect.stringMatching(`^${lacks(name)}.*, so .*Upgrade nestjs-startup`),
    );
  },
);

test('an app on a second copy of Nest is told so', async () => {
  const program = runProgram('.build/programs/two-copies.js');
  await program.exited;
  expect(program.said).toEqual([
    expect.stringMatching(/^MISSING_MODULE Two copies of Nest.*npm ls/),
  ]);
});

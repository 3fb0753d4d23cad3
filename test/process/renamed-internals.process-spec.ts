import { expect, test } from '@jest/globals';
import { pathToFileURL } from 'node:url';
import { nestMajor, nestVersion } from '../support/app.js';
import { runProgram } from '../support/process.js';

async function runWithout(name: string) {
  const rename = `${pathToFileURL('test/support/rename.mjs').href}?name=${name}`;
  const program = runProgram('.build/programs/every-kind.js', [], {}, ['--import', rename]);
  return { exit: await program.exited, said: program.said, stderr: program.stderr };
}

test('with nothing renamed, every kind of app runs', async () => {
  expect(await runWithout('nothingOfNests')).toEqual({ exit: 0, said: ['ran'], stderr: '' });
});

test.each([
  'createInstancesOfDependencies',
  'instantiateClass',
  'getModules',
  'getDynamicMetadataByToken',
  'distance',
  'getCtorMetadata',
  'transientMap',
  'selectContextModule',
  'callInitHook',
  'callBootstrapHook',
  'callDestroyHook',
  'callShutdownHook',
  'initializationPromise',
  'routerProxy',
  'socketsContainer',
  'subscribeMessages',
  'serverInstance',
  'registerModules',
  'isBufferAttached',
  ...(nestMajor >= 12 ? ['prepareClose', 'hierarchyLevel'] : []),
])('a Nest that has renamed %s is refused, with its version', async (name) => {
  const message = new RegExp(`^UNSUPPORTED_NEST Nest ${nestVersion} has no [\\w.]+\\.${name}\\b`);
  expect(await runWithout(name)).toEqual({
    exit: 0,
    said: [expect.stringMatching(message)],
    stderr: '',
  });
});

test('an app on a second copy of Nest is told so', async () => {
  const program = runProgram('.build/programs/two-copies.js');
  await program.exited;
  expect(program.said).toEqual([
    expect.stringMatching(/^MISSING_MODULE Two copies of Nest.*npm ls/),
  ]);
});

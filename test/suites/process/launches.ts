import { resolve } from 'node:path';
import { rawClient } from '../../support/network.js';
import { nodeFlags, runCommand, runProgram } from '../../support/process.js';

/** Runs `test/fixtures/programs/launched.ts`. */
export const launch = (SCENARIO = '', options = {}, args: string[] = [], env = {}) =>
  runProgram('.build/programs/launched.js', args, {
    SCENARIO,
    OPTIONS: JSON.stringify(options),
    PORT: '0',
    ...env,
  });

/** What that program says before its providers are initialised. */
export const EARLY = [
  'ApplicationStartingEvent',
  'ApplicationEnvironmentPreparedEvent',
  'ApplicationContextInitializedEvent',
  'construct',
  'ApplicationPreparedEvent',
];

export const NODE = [process.execPath, ...nodeFlags, resolve('.build/programs/supervised.js')];

/** Runs `test/fixtures/programs/supervised.ts`. */
export const run = (SCENARIO: string, options = {}, command = NODE, more = {}) =>
  runCommand(command, { SCENARIO, OPTIONS: JSON.stringify(options) }, more);

/** With a request in flight that ends a little after the drain has begun. */
export async function busy(...args: Parameters<typeof run>) {
  const program = run(...args);
  const port = Number((await program.prints(/> port (\d+)\s/))[1]);
  const client = await rawClient(port);
  client.get('/slow');
  await program.prints('> handling');
  const answer = () => client.closed.then(() => client.received.slice(-8));
  return { program, port, answer };
}

import { expect, test } from '@jest/globals';
import { ClientProxyFactory, Transport } from '@nestjs/microservices';
import { lastValueFrom } from 'rxjs';
import { onCleanup } from '../../support/cleanup.js';
import { until } from '../../support/gates.js';
import { freePort, isListening } from '../../support/network.js';
import { runProgram } from '../../support/process.js';

const run = (way: string, env = {}) => runProgram('.build/programs/adopted.js', [way], env);

test.each([
  ['no hooks', {}, 1],
  ['no hooks', { NODE_ENV: 'test' }, 0],
  ['hooks before', {}, 0],
  ['hooks after', {}, 0],
])('with %s %j, the warning about SIGTERM comes %d times', async (way, env, count) => {
  const program = run(way, env);
  await program.prints('> up');
  expect(program.output.match(/enableShutdownHooks/g) ?? []).toHaveLength(count);
});

test('an app that closes itself on SIGTERM gets no warning, and runs the code that follows', async () => {
  const program = run('own listener');
  await program.prints('> up');
  expect([await program.stop(), program.said]).toEqual([0, ['up', 'closed', 'flushed']]);
  expect(program.output).not.toContain('WARN');
});

test.each(['idle hybrid', 'busy hybrid'])(
  'the %s that never calls init() serves, with one warning',
  async (way) => {
    const port = await freePort();
    const program = run(way, { PORT: port });
    await until(() => isListening(port));
    const client = ClientProxyFactory.create({
      transport: Transport.TCP,
      options: { host: '127.0.0.1', port },
    });
    onCleanup(() => client.close());
    expect(await lastValueFrom(client.send('ping', {}))).toBe('pong');
    expect(await program.stop()).toBe('SIGTERM');
    expect(program.output.match(/WARN.*/g)).toEqual([
      expect.stringMatching(/Nobody has called init.*TCP microservice/),
    ]);
  },
);

test('a process with two launched apps ends when both have', async () => {
  const program = run('two apps');
  const answer = fetch((await program.prints(/> (http:.*)\n/))[1]);
  await program.prints('> handling');
  program.child.kill();
  await program.prints('> closed');
  // This comes after 1 s. An exit for the idle app would have come after 50 ms.
  await program.prints('Shutdown is still waiting');
  program.child.kill('SIGWINCH');
  expect([await (await answer).text(), await program.exited]).toEqual(['answered', 0]);
});

test('if the second fails to start, the first is shut down and the exit code is 1', async () => {
  const program = run('second app fails');
  expect(await program.exited).toBe(1);
  expect(program.output).toMatch(/another app's failure[^]*> closed/);
});

test('nest-commander-testing runs one compiled module twice', async () => {
  const program = runProgram('.build/programs/command-test.js');
  expect([await program.exited, program.said]).toEqual([0, ['hello', 'hello']]);
});

test('the report of an app that follows throw-away ones covers the whole boot', async () => {
  const program = run('throw-away app');
  await program.prints('> scanning');
  expect(program.said.slice(1)).toEqual([
    'starting Node,loading modules,earlier apps',
    'scanning,constructing,set-up',
  ]);
});

test("the sample's own e2e test passes", async () => {
  const program = runProgram('sample/test/app.e2e.mjs');
  expect([await program.exited, program.output]).toEqual([0, expect.stringMatching(/pass 1\b/)]);
}, 120_000);

test('two launches of one root module, begun together, both run with their own options', async () => {
  const program = runProgram('.build/programs/twins.js');
  await program.prints('> up');
  expect([await program.stop(), program.said.toSorted()]).toEqual([
    0,
    ['a is a', 'b is b', 'ran a', 'ran b', 'up'],
  ]);
});

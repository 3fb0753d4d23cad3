import { expect, test } from '@jest/globals';
import { ClientProxyFactory, Transport } from '@nestjs/microservices';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { lastValueFrom } from 'rxjs';
import { onCleanup, tempFolder } from '../../support/cleanup.js';
import { freePort } from '../../support/network.js';
import { nestVersion } from '../../support/app.js';
import { runProgram } from '../../support/process.js';
import { EARLY, launch } from './launches.js';

test.each([
  ['SIGTERM', ''],
  ['SIGINT', 'fastify,shutdown-hooks'],
])('%s drains, shuts down and exits 0', async (signal, scenario) => {
  const program = launch(scenario, { properties: { who: 'launcher' } });
  const [, port] = await program.prints(/^port (\d+)[^]*> resolved/m);
  const answer = fetch(`http://127.0.0.1:${port}/slow`);
  await program.prints('> handling');
  expect(await program.stop(signal as NodeJS.Signals)).toBe(0);
  expect(await (await answer).text()).toBe('answered');
  expect(program.said).toEqual([
    ...EARLY,
    'connect',
    'ContextRefreshedEvent',
    'ApplicationStartedEvent',
    'run launcher',
    'WebServerInitializedEvent',
    'ApplicationReadyEvent',
    'ACCEPTING_TRAFFIC',
    'resolved',
    'handling',
    'REFUSING_TRAFFIC',
    'ContextClosedEvent',
    'disconnect',
    `shutdown ${signal}`,
  ]);
  expect(program.output).not.toContain('WARN');
});

test('SIGTERM during a runner cancels it, undoes, and exits 0 without opening the port', async () => {
  const program = launch('runner-waits');
  await program.prints('> run');
  expect(await program.stop()).toBe(0);
  expect(program.said.slice(-4).sort()).toEqual([
    'ContextClosedEvent',
    'disconnect',
    'runner cancelled',
    'shutdown SIGTERM',
  ]);
  expect([program.said.includes('WebServerInitializedEvent'), program.stderr]).toEqual([false, '']);
});

test('SIGTERM while providers are constructed initialises nothing', async () => {
  const program = launch('slow-factory');
  await program.prints('> factory');
  expect(await program.stop()).toBe(0);
  expect(program.said).not.toContain('connect');
  // The first time that it has nothing left to do, the process ends.
  expect(program.said.slice(-2)).toEqual(['shutdown SIGTERM', 'idle']);
});

test('a failure or a cut during shutdown exits 1', async () => {
  const MODULE_OPTIONS = JSON.stringify({ shutdown: { phaseTimeout: 10 } });
  for (const program of [
    launch('destroy-throws'),
    launch('destroy-hangs', {}, [], { MODULE_OPTIONS }),
  ]) {
    await program.prints('> resolved');
    expect(await program.stop()).toBe(1);
    expect(program.output).toContain('Database.disconnect failed');
  }
});

test('a second signal exits at once', async () => {
  const program = launch('destroy-hangs', {}, [], { NODE_ENV: 'test' });
  await program.prints('> resolved');
  program.child.kill('SIGTERM');
  await program.prints('> disconnect');
  // Within a second it would be the same request.
  await program.prints('still running after 2 s');
  expect(await program.stop()).toBe(1);
  expect(program.said.at(-1)).toBe('disconnect');
});

test("a failed start says what, why, what was undone and what to try, and exits with the error's code", async () => {
  const program = launch('runner-throws', { nest: { logger: false } });
  expect(await program.exited).toBe(42);
  expect(program.stderr.split('\n').slice(0, 4)).toEqual([
    'Startup failed in Job.run.',
    'Cause: no such table',
    'Undone: Database',
    'Try: fix the cause, or mark it { optional: true } if the app can start without it.',
  ]);
  expect(program.said.slice(-4)).toEqual([
    'run module',
    'ApplicationFailedEvent',
    'disconnect',
    'shutdown undefined',
  ]);
});

test("web: false runs its runners, background ones too, and exits with the generator's code", async () => {
  const program = launch('background', { web: false }, [], { EXIT_CODE: '3' });
  expect(await program.exited).toBe(3);
  expect(program.said.slice(0, 6)).toEqual([...EARLY, 'connect']);
  expect(program.said.filter((line) => /background|disconnect|WebServer/.test(line))).toEqual([
    'background done',
    'disconnect',
  ]);
});

test('web: false with an intake component stays up until a signal', async () => {
  const program = launch('worker', { web: false });
  await program.prints('> resolved');
  expect(program.said).not.toContain('stopped consuming');
  expect(await program.stop()).toBe(0);
  expect(program.said.slice(-3)).toEqual(['stopped consuming', 'disconnect', 'shutdown SIGTERM']);
});

test('exit() closes, gives the code, and leaves the process to end by itself', async () => {
  const program = launch('exit', {}, [], { EXIT_CODE: '7' });
  expect(await program.exited).toBe(0);
  expect(program.said.slice(-3)).toEqual([
    'shutdown undefined',
    'exit code 7',
    'signal listeners 0',
  ]);
});

test.each(['slow configure', 'slow listener'])(
  'a signal closes nothing under a %s, and starts nothing after it',
  async (scenario) => {
    const program = launch(scenario);
    await program.prints('> migrating');
    expect(await program.stop()).toBe(0);
    expect(program.said.slice(-3)).toEqual(['migrating', 'migrated', 'shutdown SIGTERM']);
  },
);

test('a configure() that outlasts drainTimeout is named, and the exit code is 1', async () => {
  const MODULE_OPTIONS = JSON.stringify({ shutdown: { drainTimeout: 100 } });
  const program = launch('slow configure,endless', {}, [], { MODULE_OPTIONS });
  await program.prints('> migrating');
  expect(await program.stop()).toBe(1);
  expect(program.output).toContain(`Failed or cut: The launcher's "configure".`);
});

test('a configure() that obeys the signal is no failure', async () => {
  const program = launch('slow configure,obeys');
  await program.prints('> migrating');
  expect([await program.stop(), program.stderr]).toEqual([0, '']);
});

test.each([
  ['0', true],
  ['', true],
  ['YES', false],
])('with STARTUP_DRY_RUN=%j the runner runs: %s', async (STARTUP_DRY_RUN, runs) => {
  const program = launch('', { web: false }, [], { STARTUP_DRY_RUN });
  expect([await program.exited, program.said.includes('run module')]).toEqual([0, runs]);
});

test('a STARTUP_DRY_RUN that is neither yes nor no is an error that names it', async () => {
  const program = launch('', { web: false }, [], { STARTUP_DRY_RUN: 'later' });
  expect([await program.exited, program.stderr]).toEqual([
    1,
    expect.stringContaining('STARTUP_DRY_RUN'),
  ]);
});

test('a configure() may itself await close()', async () => {
  expect(await launch('configure closes').exited).toBe(0);
});

test('a microservice that configure() connects is started', async () => {
  const port = await freePort();
  const program = launch('', {}, [], { TCP_PORT: String(port) });
  await program.prints('> resolved');
  const client = ClientProxyFactory.create({
    transport: Transport.TCP,
    options: { host: '127.0.0.1', port },
  });
  onCleanup(() => client.close());
  expect(await lastValueFrom(client.send('ping', {}))).toBe('pong');
  expect(await program.stop()).toBe(0);
});

test.each([[true], [false]])(
  '--startup.dry-run prints the plan and runs no hook, with web: %s',
  async (web) => {
    const program = launch('', { web }, ['--startup.dry-run']);
    expect(await program.exited).toBe(0);
    expect(program.said).toEqual(EARLY.slice(0, 4));
    expect(program.output.slice(program.output.indexOf('Startup plan')))
      .toBe(`Startup plan (dry run: nothing has been run)

Initialisation
  Database.connect

Bootstrap hooks
  Job.onApplicationBootstrap

Runners
  Job.run

Background runners
  Job.later

Switched off
  Job.unused: @Profile('never') does not match
  Consumer.start: it waits for StartupService.start()
`);
  },
);

// The lowest Nest 11 has no `useProcessExit`.
const pinoModes = nestVersion === '11.0.0' ? ['launcher'] : ['launcher', 'useProcessExit'];

test.each(pinoModes)("nestjs-pino's last line is written: %s", async (MODE) => {
  const LOG_FILE = join(tempFolder(), 'log.ndjson');
  const program = runProgram('.build/programs/pino.js', [], { LOG_FILE, MODE });
  await program.prints('> ready');
  expect(await program.stop()).toBe(0);
  expect(readFileSync(LOG_FILE, 'utf8').trim().split('\n').slice(-2)).toEqual([
    expect.stringContaining('"line 2000"'),
    expect.stringContaining('Shut down in'),
  ]);
});

test("pino gets our last line out though Nest's signal ends the process", async () => {
  const program = runProgram('.build/programs/pino.js', [], { MODE: 'hooks' });
  await program.prints('> ready');
  expect(await program.stop()).toBe('SIGTERM');
  expect(program.output.trim().split('\n').at(-1)).toContain('Shut down in');
});

async function stopWithClosedLogger(LOG: string, MODE: string) {
  const LOG_FILE = join(tempFolder(), 'log.ndjson');
  const program = runProgram('.build/programs/closed-logger.js', [], { LOG, MODE, LOG_FILE });
  await program.prints('> ready');
  return [await program.stop(), program.stderr];
}

test.each([
  ['destination', 'launcher', 0],
  ['destination', 'hooks', 'SIGTERM'],
  ['transport', 'launcher', 0],
  ['transport', 'close()', 0],
  ['stream', 'launcher', 0],
])(
  "a log's %s that the last hook has closed leaves the stop clean: %s",
  async (LOG, MODE, exit) => {
    expect(await stopWithClosedLogger(LOG, MODE)).toEqual([exit, '']);
  },
);

test("the app's own uncaught error still ends a process whose logger has closed", async () => {
  expect(await stopWithClosedLogger('stream', 'close() and a crash')).toEqual([
    1,
    expect.stringContaining('A fault of the app.'),
  ]);
});

test('without the launcher, enableShutdownHooks() drains too', async () => {
  const program = runProgram('.build/programs/hooks.js');
  const answer = fetch((await program.prints(/^http:.*\n/m))[0]);
  await program.prints('> handling');
  expect(await program.stop()).toBe('SIGTERM');
  expect([await (await answer).text(), program.said]).toEqual([
    'answered',
    ['run', 'handling', 'destroy', 'SIGTERM'],
  ]);
});

test('without the launcher, a signal during startup runs all of shutdown', async () => {
  const program = runProgram('.build/programs/hooks.js', [], { WAIT: '1' });
  await program.prints('> run');
  expect([await program.stop(), program.said]).toEqual(['SIGTERM', ['run', 'destroy', 'SIGTERM']]);
});

import { expect, test } from '@jest/globals';
import { ClientProxyFactory, Transport } from '@nestjs/microservices';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { lastValueFrom } from 'rxjs';
import { onCleanup, tempFolder } from '../support/cleanup.js';
import { freePort, takenPort } from '../support/network.js';
import { nestVersion } from '../support/app.js';
import { runProgram } from '../support/process.js';

const launch = (SCENARIO = '', options = {}, args: string[] = [], env = {}) =>
  runProgram('.build/programs/launched.js', args, {
    SCENARIO,
    OPTIONS: JSON.stringify(options),
    PORT: '0',
    ...env,
  });

const EARLY = [
  'ApplicationStartingEvent',
  'ApplicationEnvironmentPreparedEvent',
  'ApplicationContextInitializedEvent',
  'construct',
  'ApplicationPreparedEvent',
];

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
  const program = launch('destroy-hangs');
  await program.prints('> resolved');
  program.child.kill('SIGTERM');
  await program.prints('> disconnect');
  // Within a second it would be the same request.
  await setTimeout(1100);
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

test.each<[string, string, object, string[], RegExp]>([
  [
    "a provider's own hook",
    'hook-throws',
    {},
    [],
    /failed in Job.onApplicationBootstrap.\nCause: bad hook\nUndone: Database/,
  ],
  ['an app without the module', 'no-module', {}, [], /does not import StartupModule/],
  [
    'a bad server.port',
    '',
    {},
    ['--server.port=hunter2'],
    /"server.port" is not a port number.\n(.*\n)?Try: .*0 to 65535/,
  ],
  [
    'a missing banner file',
    '',
    { banner: { file: 'no-such.txt' } },
    [],
    /banner file no-such.txt cannot be read/,
  ],
  ['an unknown option', '', { prot: 1 }, [], /Unknown option "prot"/],
  ['a bad argument', '', {}, ['--=x'], /'--=x' has no option name/],
])('%s fails clearly and exits 1', async (_, scenario, options, args, message) => {
  const program = launch(scenario, options, args);
  expect(await program.exited).toBe(1);
  expect(program.stderr).toMatch(message);
  expect(program.output).not.toMatch(/hunter2|> resolved/);
  expect(program.said.filter((line) => line === 'ApplicationFailedEvent')).toHaveLength(
    'prot' in options ? 0 : 1,
  );
});

test('the port is the option, else server.port, else PORT; a taken one exits 1', async () => {
  const PORT = String((await takenPort()).port);
  const [first, second] = [await freePort(), await freePort()];
  await launch('', { port: first }, [`--server.port=${PORT}`], { PORT }).prints(`port ${first}`);
  await launch('', {}, [], { SERVER_PORT: ` ${second}\r`, PORT }).prints(`port ${second}`);
  const program = launch('', {}, [], { PORT });
  expect(await program.exited).toBe(1);
  expect(program.stderr).toMatch(/the port is taken[^]*EADDRINUSE[^]*Undone: Database/);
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

const BANNER = 'Café ${app.name} ${missing:dev} ${constructor}\n══\n';
const utf16 = (text: string) => Buffer.from(text, 'utf16le');

async function bannerOutput(bytes: Buffer) {
  const file = join(tempFolder(), 'banner.txt');
  writeFileSync(file, bytes);
  const program = launch('', { web: false, banner: { file } }, ['--app.name=$&']);
  await program.exited;
  return program.output;
}

test.each<[string, Buffer]>([
  ['UTF-8', Buffer.from(BANNER)],
  ['a byte-order mark and CRLF', Buffer.from(`\uFEFF${BANNER.replaceAll('\n', '\r\n')}`)],
  ['UTF-16LE', utf16(`\uFEFF${BANNER}`)],
  ['UTF-16BE with no mark', utf16(BANNER).swap16()],
])('a banner file in %s is printed between the second and third events', async (_, bytes) => {
  expect(await bannerOutput(bytes)).toContain(
    'PreparedEvent\nCafé $& dev ${constructor}\n══\n> ApplicationContextInit',
  );
});

test('a banner over 64 KB, or in a code page, is refused; a function is given the environment', async () => {
  expect(await bannerOutput(Buffer.alloc(64 * 1024 + 1, 'x'))).toContain(
    '65537 bytes; the limit is 64 KB',
  );
  expect(await bannerOutput(Buffer.from('Café', 'latin1'))).toContain('save it as UTF-8');
  await launch('banner-function').prints('Hello, set by a listener');
});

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

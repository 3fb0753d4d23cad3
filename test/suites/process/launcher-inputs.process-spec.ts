import { expect, test } from '@jest/globals';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from '../../support/cleanup.js';
import { freePort, takenPort } from '../../support/network.js';
import { nodeFlags, runCommand } from '../../support/process.js';
import { launch, run } from './launches.js';

test.each<[string, string, object, string[], RegExp]>([
  [
    "a provider's own hook",
    'hook-throws',
    {},
    [],
    /failed in Job.onApplicationBootstrap.\nCause: bad hook\nUndone: Database/,
  ],
  ...['ApplicationStartingEvent', 'ContextRefreshedEvent'].map((event): any => [
    `a listener that throws on ${event}`,
    event,
    {},
    [],
    new RegExp(`failed in listeners\\[0] \\(listener\\), given ${event}.\nCause: not for me`),
  ]),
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

test('only the option can give a path', async () => {
  const property = runCommand([process.execPath, ...nodeFlags, '.build/programs/launched.js'], {
    PORT: '/tmp/app.sock',
  });
  const typo = run('', { port: '80x' });
  expect(await Promise.all([property, typo].map((it) => it.exited))).toEqual([1, 1]);
  expect(property.stderr).toContain('"PORT" is not a port number');
  expect(typo.stderr).toContain('the path of a Unix socket');
});

// Drives Nest's CLI on one app, before `nest add` and after, while a browser's event stream is open.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { Agent, get as httpGet } from 'node:http';
import { createServer } from 'node:net';
import { delimiter, dirname, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { installNode } from '../test/support/conda.mjs';
import { get, median, printTable, target, timed } from './support.mjs';

const ROUNDS = Number(process.env.ROUNDS ?? 9);
const NEST = resolve('node_modules/@nestjs/cli/bin/nest.js');
// CLI 12 needs a later Node than the package does.
const NODE = installNode('.build', 24);
const env = { ...process.env, PATH: dirname(NODE) + delimiter + process.env.PATH, NO_COLOR: '1' };

const FILES = {
  'package.json': '{ "type": "module" }',
  'nest-cli.json': '{ "sourceRoot": "src" }',
  'tsconfig.json': JSON.stringify({
    compilerOptions: {
      module: 'nodenext',
      rootDir: 'src',
      outDir: 'dist',
      experimentalDecorators: true,
      skipLibCheck: true,
      types: ['node'],
    },
  }),
  'src/version.ts': 'export const version = 0;',
  'src/app.module.ts': `import { Controller, Get, Module, Sse } from '@nestjs/common';
import { map, timer } from 'rxjs';
import { version } from './version.js';

@Controller()
class Page {
  @Get() page() {}
  @Sse('events') events() {
    return timer(0, 1000).pipe(map(() => ({ data: { version, pid: process.pid } })));
  }
}

@Module({ controllers: [Page] })
export class AppModule {}`,
  'src/main.ts': `import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';

const app = await NestFactory.create(AppModule);
await app.listen(process.env.PORT!, '127.0.0.1');`,
};

function createProject(name) {
  const cwd = resolve('.build/dev', name);
  rmSync(cwd, { recursive: true, force: true });
  for (const folder of ['src', 'node_modules']) mkdirSync(`${cwd}/${folder}`, { recursive: true });
  for (const [path, text] of Object.entries(FILES)) writeFileSync(`${cwd}/${path}`, text);
  symlinkSync(resolve('.'), `${cwd}/node_modules/nestjs-startup`);
  return cwd;
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

async function until(isMet) {
  const deadline = Date.now() + 60_000;
  while (!isMet()) {
    if (Date.now() > deadline) throw new Error(`Still false after 60 s: ${isMet}`);
    await sleep(5);
  }
}

function signal(pid, name) {
  try {
    return process.kill(pid, name);
  } catch {
    return false;
  }
}

/** `nest start`, and a browser that reconnects at once and keeps an idle connection too. */
async function start(cwd, flags) {
  const port = await freePort();
  const options = { cwd, env: { ...env, PORT: port }, detached: true };
  const cli = spawn(NODE, [NEST, 'start', ...flags], options);
  const session = { output: '', heard: {}, isOpen: true, group: -Number(cli.pid) };
  session.closed = once(cli, 'close');
  const kill = () => signal(session.group, 'SIGKILL');
  process.on('exit', kill);
  void session.closed.then(() => process.off('exit', kill));
  for (const stream of [cli.stdout, cli.stderr]) stream.on('data', (it) => (session.output += it));
  const agent = new Agent({ keepAlive: true });
  const connect = () =>
    httpGet({ host: '127.0.0.1', port, path: '/events', agent: false }, (response) => {
      void get(port, '/', agent);
      response.on('error', () => {});
      response.on('data', (chunk) => {
        const [json] = /{.*}/.exec(chunk) ?? [];
        if (json) session.heard = JSON.parse(json);
      });
    })
      .on('error', () => {})
      .on('close', () => session.isOpen && setTimeout(connect, 10));
  connect();
  await until(() => session.heard.pid);
  return session;
}

/** Ctrl+C goes to the whole group. The output closes when its last process has ended. */
async function stop(session) {
  session.isOpen = false;
  signal(session.group, 'SIGINT');
  await session.closed;
}

async function ctrlC(cwd) {
  const session = await start(cwd, []);
  await sleep(300);
  return timed(() => stop(session));
}

let version = 0;

/** From the end of the compilation until the browser hears the new code. */
async function restart(cwd, session) {
  await sleep(300);
  const before = session.output.length;
  writeFileSync(`${cwd}/src/version.ts`, `export const version = ${++version};`);
  await until(() => session.output.includes('Found 0 errors', before));
  return timed(() => until(() => session.heard.version === version));
}

const projects = [createProject('bare'), createProject('added')];
execFileSync(NODE, [NEST, 'add', 'nestjs-startup', '--skip-install'], { cwd: projects[1], env });

const rows = [];
async function compare(what, measure, lostDebuggers) {
  const times = [[], []];
  for (let round = 0; round < ROUNDS; round++)
    for (const side of [0, 1]) times[side].push(await measure(side));
  const more = median(times[1].map((it, round) => it - times[0][round]));
  const [bare, added] = times.map((it) => `${median(it).toFixed(0)} ms`);
  const lost = lostDebuggers?.();
  rows.push({
    What: what,
    'Bare Nest': bare,
    'After `nest add`': added,
    Longer: `${more.toFixed(0)} ms`,
    'Debuggers lost': lost?.join(' and ') ?? '',
  });
  target(`${what}: at most 300 ms longer`, more <= 300);
  if (lost) target('no more debuggers lost than on bare Nest', lost[1] <= lost[0]);
}

await compare('Ctrl+C', (side) => ctrlC(projects[side]));
for (const flags of ['--watch', '--watch --no-shell', '--watch --debug']) {
  const isDebugged = flags.endsWith('--debug');
  const sessions = [];
  for (const cwd of projects) {
    const inspector = isDebugged ? [`127.0.0.1:${await freePort()}`] : [];
    sessions.push(await start(cwd, [...flags.split(' '), ...inspector]));
  }
  const lost = () => sessions.map((it) => it.output.split('Starting inspector on').length - 1);
  const measure = (side) => restart(projects[side], sessions[side]);
  await compare(`A restart under \`${flags}\``, measure, isDebugged ? lost : undefined);
  await Promise.all(sessions.map(stop));
}
printTable(rows);

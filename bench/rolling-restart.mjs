// Three replicas of the sample behind HAProxy, with retries off, restarted one by one under load.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { findProgram, freePort } from '../test/suites/services/servers.mjs';
import { get, printTable, target } from './support.mjs';

const REQUESTS = 50_000;
const MAX_REQUESTS = 2_000_000;
const deadline = Date.now() + 300_000;

const folder = mkdtempSync(join(tmpdir(), 'nestjs-startup-bench-'));
const children = [];
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
  rmSync(folder, { recursive: true, force: true });
});

async function untilUp(port) {
  while ((await get(port, '/readyz', false)) !== 200) {
    if (Date.now() > deadline) throw new Error(`Port ${port} never became ready.`);
    await setTimeout(50);
  }
}

async function startReplica(port) {
  const child = spawn(
    process.execPath,
    ['sample/dist/main.js', `--catalogue.inbox=${folder}/inbox`],
    {
      env: { PORT: String(port), SHUTDOWN_DELAY_MS: '1000' },
      stdio: ['ignore', 'ignore', 'inherit'],
    },
  );
  children.push(child);
  await untilUp(port);
  return child;
}

const [front, ...ports] = [await freePort(), await freePort(), await freePort(), await freePort()];
writeFileSync(
  join(folder, 'haproxy.cfg'),
  `global
  maxconn 500
defaults
  mode http
  retries 0
  timeout connect 5s
  timeout client 30s
  timeout server 30s
  timeout check 5s
listen catalogue
  bind 127.0.0.1:${front}
  balance roundrobin
  option httpchk GET /readyz
${ports.map((port) => `  server replica${port} 127.0.0.1:${port} check inter 200ms fall 1 rise 1\n`).join('')}`,
);
const haproxy = findProgram('haproxy', 'haproxy');
const replicas = await Promise.all(ports.map(startReplica));
children.push(spawn(haproxy, ['-db', '-f', join(folder, 'haproxy.cfg')], { stdio: 'ignore' }));
await untilUp(front);

const results = {};
let sent = 0;
let isRestarting = true;
const agent = new Agent({ keepAlive: true });
const clients = Array.from({ length: 64 }, async () => {
  while ((isRestarting || sent < REQUESTS) && sent < MAX_REQUESTS && Date.now() < deadline) {
    // Every fourth request goes to the database; the others are answered from the cache.
    const result = await get(front, sent++ % 4 === 0 ? '/books?title=time' : '/books', agent);
    results[result] = (results[result] ?? 0) + 1;
  }
});

const exitCodes = [];
for (const [index, port] of ports.entries()) {
  await setTimeout(1000);
  replicas[index].kill('SIGTERM');
  exitCodes.push((await once(replicas[index], 'exit'))[0]);
  await startReplica(port);
}
await setTimeout(1000);
isRestarting = false;
await Promise.all(clients);

const failed = sent - (results[200] ?? 0);
printTable([
  {
    Requests: sent,
    Failed: failed,
    Results: JSON.stringify(results),
    'Exit codes': exitCodes.join(),
  },
]);
target('0 failed requests of at least 50,000', failed === 0 && sent >= REQUESTS);
process.exit();

// Servers that belong to one test, which can therefore stop them and start them again.
import { execFileSync } from 'node:child_process';
import { chmodSync } from 'node:fs';
import { onCleanup, tempFolder } from '../../support/cleanup.js';
import { freePort } from '../../support/network.js';
import { runCommand } from '../../support/process.js';
import { findProgram, INITDB_ARGS, unprivileged } from './servers.mjs';

function serverOf(command: string[], readyLine: string, options = {}) {
  let running: ReturnType<typeof runCommand> | undefined;
  return {
    async start() {
      const program = (running = runCommand(command, {}, options));
      // This comes before the SIGKILL of `runCommand`, which would leave PostgreSQL's children behind.
      onCleanup(() => program.stop('SIGINT'));
      await program.prints(readyLine);
    },
    stop: () => running!.stop('SIGINT'),
  };
}

/** It is not running yet. */
export async function ownPostgres() {
  const [cwd, port] = [tempFolder(), await freePort()];
  chmodSync(cwd, 0o777);
  const options = { cwd, ...unprivileged() };
  execFileSync(findProgram('initdb', 'postgresql'), INITDB_ARGS, options);
  const args = ['-D', 'pg', '-h', '127.0.0.1', '-p', `${port}`, '-k', '', '-F'];
  const command = [findProgram('postgres', 'postgresql'), ...args];
  const url = `postgres://test@127.0.0.1:${port}/postgres`;
  return { url, ...serverOf(command, 'ready to accept connections', options) };
}

/** It is not running yet. */
export async function ownRedis() {
  const port = await freePort();
  const args = ['--bind', '127.0.0.1', '--port', `${port}`, '--save', ''];
  const command = [findProgram('redis-server', 'redis-server'), ...args];
  return { url: `redis://127.0.0.1:${port}`, ...serverOf(command, 'Ready to accept connections') };
}

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { onCleanup } from './cleanup.js';
import { until } from './gates.js';

const home: string = globalThis['NEST_HOME'];

/** Most of a test's time goes into loading Nest. Node 20 has no such cache, and ignores this. */
const NODE_COMPILE_CACHE = resolve('.build/compile-cache');

/** What makes a program load the Nest under test. */
export const nodeFlags = home
  ? ['--import', `${pathToFileURL('test/support/use-nest.mjs').href}?home=${home}`]
  : [];

/** Runs a compiled program as a real process. */
export function runProgram(path: string, args: string[] = [], env = {}, flags: string[] = []) {
  return runCommand([process.execPath, ...nodeFlags, ...flags, path, ...args], env);
}

export function runCommand([command, ...args]: string[], env = {}, options = {}) {
  const child = spawn(command, args, {
    env: { PATH: process.env.PATH, NO_COLOR: '1', NODE_COMPILE_CACHE, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
    ...options,
  });
  let hasExited = false;
  const exited = once(child, 'close').then(([code, signal]) => {
    hasExited = true;
    return code ?? signal;
  });
  const program = {
    child,
    exited,
    output: '',
    stderr: '',
    /** The lines that the program itself has printed with `say()`. */
    get said(): string[] {
      return [...program.output.matchAll(/^> (.*)$/gm)].map((match) => match[1]);
    },
    async prints(pattern: string | RegExp) {
      const find = () =>
        typeof pattern === 'string'
          ? program.output.includes(pattern) && [pattern]
          : program.output.match(pattern);
      await until(() => find() || hasExited, 60_000);
      const match = find();
      if (!match) throw new Error(`Exited without printing ${pattern}:\n${program.output}`);
      return match;
    },
    stop(signal: NodeJS.Signals = 'SIGTERM') {
      child.kill(signal);
      return exited;
    },
  };
  child.stdout.on('data', (data) => (program.output += data));
  child.stderr.on('data', (data) => {
    program.output += data;
    program.stderr += data;
  });
  onCleanup(() => program.stop('SIGKILL'));
  return program;
}

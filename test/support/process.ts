import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { nestMajor } from './app.js';
import { onCleanup } from './cleanup.js';
import { until } from './gates.js';

/** Runs a compiled program as a real process, on the Nest major under test. */
export function runProgram(path: string, args: string[] = [], env = {}, nodeFlags: string[] = []) {
  const hooks = nestMajor === 11 ? ['--import', './test/support/use-nest11.mjs'] : [];
  const child = spawn(process.execPath, [...hooks, ...nodeFlags, path, ...args], {
    env: { PATH: process.env.PATH, NO_COLOR: '1', ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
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

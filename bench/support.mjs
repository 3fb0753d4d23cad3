import { fork } from 'node:child_process';
import { once } from 'node:events';
import { request } from 'node:http';

/**
 * With these flags, neither the compiler's threads nor the collector depend on the clock. No full
 * collection runs, because one more or less would be a large part of what is being measured.
 */
export const STEADY_NODE = [
  '--single-threaded',
  '--min-semi-space-size=16',
  '--max-semi-space-size=16',
  '--initial-old-space-size=1024',
  '--no-memory-reducer',
];

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** The same numbers on every run (a linear congruential generator). */
export function seeded(seed) {
  return () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export function printTable(rows) {
  const columns = Object.keys(rows[0]);
  const lines = [columns, columns.map(() => '---'), ...rows.map((row) => Object.values(row))];
  console.log(`${lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n')}\n`);
}

/** Prints a target with its outcome, and fails the run if it was missed. */
export function target(what, isMet) {
  console.log(`${isMet ? 'met' : 'MISSED'}: ${what}`);
  if (!isMet) process.exitCode = 1;
}

export function geometricMean(values) {
  return Math.exp(values.reduce((sum, it) => sum + Math.log(it), 0) / values.length);
}

/** The geometric mean of independent ratios, with its 95% interval by Student's t on their logarithms. */
export function ratioOf(ratios) {
  const [count, ratio] = [ratios.length, geometricMean(ratios)];
  const variance = ratios.reduce((sum, it) => sum + Math.log(it / ratio) ** 2, 0) / (count - 1);
  const t =
    [12.71, 4.3, 3.18, 2.78, 2.57, 2.45][count - 2] ??
    1.96 + 2.4 / (count - 1) + 3 / (count - 1) ** 2;
  const spread = Math.exp(t * Math.sqrt(variance / count));
  const [low, high] = [ratio / spread, ratio * spread];
  return {
    ratio,
    low,
    high,
    text: `${ratio.toFixed(3)} (${low.toFixed(3)} to ${high.toFixed(3)})`,
  };
}

/** Fails the run only if all of the interval misses the target. */
export function ratioTarget(what, { low, high, text }, { atMost = Infinity, atLeast = 0 }) {
  const goal = `${what}: at ${atLeast ? `least ${atLeast}` : `most ${atMost}`}, measured ${text}`;
  const isMissed = low > atMost || high < atLeast;
  if (isMissed || (high <= atMost && low >= atLeast)) target(goal, !isMissed);
  else console.log(`within the noise: ${goal}`);
}

/** Starts a script of `apps/`, and gives it with the first message that it sends. */
export async function startApp(name, args = [], execArgv = [], execPath = process.execPath) {
  const url = new URL(`apps/${name}`, import.meta.url);
  const child = fork(url, args.map(String), { execArgv, execPath });
  const exited = once(child, 'exit');
  const kill = () => child.kill('SIGKILL');
  process.on('exit', kill);
  void exited.then(() => process.off('exit', kill));
  const failed = exited.then(([code]) => Promise.reject(new Error(`${name} exited with ${code}`)));
  const [message] = await Promise.race([once(child, 'message'), failed]);
  return { child, exited, message };
}

/** Gives the status, or the code of the error. Loopback only. */
export function get(port, path, agent) {
  return new Promise((resolve) => {
    const fail = (error) => resolve(error.code);
    request({ host: '127.0.0.1', port, path, agent }, (response) => {
      response
        .on('error', fail)
        .on('end', () => resolve(response.statusCode))
        .resume();
    })
      .on('error', fail)
      .end();
  });
}

/** Applies decorators as TypeScript would. `methods` gives them by method name. */
export function decorate(type, onClass, methods = {}) {
  for (const [key, decorator] of Object.entries(methods)) {
    decorator(type.prototype, key, Object.getOwnPropertyDescriptor(type.prototype, key));
  }
  for (const decorator of onClass) decorator(type);
  return type;
}

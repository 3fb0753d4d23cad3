// Heap kept by each call that can recur, under a 128 MB cap. Run "npm run build:programs" first.
// It takes about ten minutes. Arguments choose calls by name, and COUNTS says after how many to measure.
import { execFileSync } from 'node:child_process';
import { printTable, target } from './support.mjs';

const COUNTS = (process.env.COUNTS ?? '100000').split(',').map(Number);

function run(...args) {
  const flags = ['--expose-gc', '--max-old-space-size=128'];
  const output = execFileSync(process.execPath, [
    ...flags,
    '.build/programs/recurring.js',
    ...args,
  ]);
  return [...String(output).matchAll(/^> (.*)$/gm)].map((match) => match[1]);
}

const names = process.argv.length > 2 ? process.argv.slice(2) : run();
const kept = names.map((name) => {
  console.error(`Measuring: ${name}`);
  return run(name, ...COUNTS).map(Number);
});
printTable(
  names.map((name, index) => ({
    Call: name,
    ...Object.fromEntries(
      COUNTS.map((count, at) => [`Bytes each, at ${count}`, kept[index][at].toFixed(1)]),
    ),
  })),
);
target(
  'under 10 bytes kept for each call',
  kept.flat().every((bytes) => bytes < 10),
);

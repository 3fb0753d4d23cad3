// From process start to ready, on a realistic app. Run it with the Node that is to be measured.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { rolldown } from 'rolldown';
import { withServers } from '../test/services/servers.mjs';
import { writeRealisticApp } from './apps/realistic.mjs';
import { median, printTable, seeded, target } from './support.mjs';

const ROUNDS = Number(process.env.ROUNDS ?? 21);
const hasCache = 'enableCompileCache' in (await import('node:module'));
const folder = await writeRealisticApp(resolve('.build/realistic'));

const bundle = await rolldown({
  input: `${folder}/with.js`,
  platform: 'node',
  logLevel: 'silent',
  // Optional peers that this app does not use, and packages that read files beside their own.
  external:
    /^(@nestjs\/(microservices|websockets|mercurius|platform-(socket.io|fastify|node))|@fastify|swagger-ui-dist|typescript|ts-morph|msgpackr-extract)/,
});
await bundle.write({ dir: `${folder}/bundle`, keepNames: true, strictExecutionOrder: true });

const PRELOAD = ['--import', 'nestjs-startup/register'];
const VARIANTS = {
  'Without the module': ['without.js', []],
  'With the module': ['with.js', []],
  'With the preload and a warm cache': ['with.js', PRELOAD],
  Bundled: ['bundle/with.js', []],
  'Bundled, with the preload': ['bundle/with.js', PRELOAD],
};

await withServers(async (addresses) => {
  const env = { ...addresses, TMPDIR: folder };
  async function boot(file, execArgv, args = []) {
    const began = performance.now();
    const child = fork(`${folder}/${file}`, args, {
      env,
      execArgv,
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    });
    const exited = once(child, 'exit');
    const [report] = await Promise.race([
      once(child, 'message'),
      exited.then(() => Promise.reject(new Error(`${file} ended`))),
    ]);
    const ms = performance.now() - began;
    child.kill();
    await exited;
    return { ms, report };
  }

  const random = seeded(1);
  const times = Object.fromEntries(Object.keys(VARIANTS).map((name) => [name, []]));
  const covered = [];
  for (const variant of Object.values(VARIANTS)) await boot(...variant);
  for (let round = 0; round < ROUNDS; round++) {
    const order = Object.keys(VARIANTS)
      .map((name) => [random(), name])
      .sort(([a], [b]) => a - b);
    for (const [, name] of order) {
      const { ms, report } = await boot(...VARIANTS[name]);
      times[name].push(ms);
      if (name === 'With the module') covered.push(report.durationMs / ms);
    }
  }
  const ratioOf = (name) =>
    median(times[name].map((ms, round) => ms / times['Without the module'][round]));
  console.log(`Node ${process.version}, ${ROUNDS} rounds\n`);
  printTable(
    Object.keys(VARIANTS).map((name) => ({
      App: name,
      'To ready': `${median(times[name]).toFixed(0)} ms`,
      Ratio: ratioOf(name).toFixed(3),
    })),
  );

  const { report } = await boot('with.js', PRELOAD, [`--startup.report=${folder}/boot.html`]);
  const loading = report.phases.find(({ name }) => name === 'loading modules').durationMs;
  const explained = report.packages.reduce((sum, it) => sum + it.durationMs, 0) / loading;
  printTable(
    [...report.phases, ...report.packages.slice(0, 6)].map((it) => ({
      Part: it.name,
      ms: it.durationMs.toFixed(0),
    })),
  );
  target(
    `the phases cover at least 0.95 of the boot: ${median(covered).toFixed(3)}`,
    median(covered) >= 0.95,
  );
  target(`packages cover at least 0.8 of the loading: ${explained.toFixed(3)}`, explained >= 0.8);
  target('with the module, at most 1.02', ratioOf('With the module') <= 1.02);
  if (hasCache)
    target('with the preload, at most 0.92', ratioOf('With the preload and a warm cache') <= 0.92);
  else console.log('not measured: the compile cache needs Node 22.8 or later');
});

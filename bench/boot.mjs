// From process start to ready, on a realistic app. Run it with the Node that is to be measured.
// With --commonjs the app is CommonJS on Nest 11. Other arguments choose variants by a word of their names.
import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, rmSync } from 'node:fs';
import Module from 'node:module';
import { resolve } from 'node:path';
import { rolldown } from 'rolldown';
import recipe from '../test/fixtures/bundle/rolldown.config.mjs';
import { withServers } from '../test/suites/services/servers.mjs';
import { writeRealisticApp } from './apps/realistic.mjs';
import {
  geometricMean,
  median,
  printTable,
  ratioOf,
  ratioTarget,
  seeded,
  target,
} from './support.mjs';

const ROUNDS = Number(process.env.ROUNDS ?? 21);
const isCommonJs = process.argv.includes('--commonjs');
const words = process.argv.slice(2).filter((it) => !it.startsWith('--'));

// The folder decides which Nest the app finds.
const folder = resolve(isCommonJs ? 'test/installs/nest11/.build/realistic' : '.build/realistic');
await writeRealisticApp(folder, isCommonJs ? 'commonjs' : 'esnext');

const PRELOAD = ['--import', 'nestjs-startup/register'];
const BARE = 'Without the module';
const DRY_RUN = "Bundled, with runBundle and a dry run's cache";
const VARIANTS = Object.fromEntries(
  Object.entries({
    [BARE]: { file: 'without.js' },
    'With the module': {},
    'With the module and awaitCalls': { env: { AWAIT_CALLS: '1' } },
    'With the preload and warm caches': { execArgv: PRELOAD },
    'With the preload, first boot': { execArgv: PRELOAD, isCold: true },
    Bundled: { file: 'bundle/main.cjs' },
    'Bundled, with the preload': { file: 'bundle/main.cjs', execArgv: PRELOAD },
    'Bundled, with runBundle': { file: 'start.cjs' },
    [DRY_RUN]: { file: 'dry/start.cjs', hasDryRunCache: true },
    'Bundled, with runBundle, first boot': { file: 'start.cjs', isCold: true },
  }).filter(
    ([name]) => name === BARE || words.length === 0 || words.some((it) => name.includes(it)),
  ),
);

// The manual's recipe makes the bundle.
if (Object.keys(VARIANTS).some((it) => it.startsWith('Bundled'))) {
  const { output, ...input } = recipe;
  const bundle = await rolldown({ ...input, input: `${folder}/with.js`, logLevel: 'silent' });
  await bundle.write({ ...output, file: `${folder}/${output.file}` });
  cpSync('test/fixtures/bundle/start.cjs', `${folder}/start.cjs`);
  for (const it of ['start.cjs', 'bundle'])
    cpSync(`${folder}/${it}`, `${folder}/dry/${it}`, { recursive: true });
}

// A first boot has a copy of the app to itself, so that it leaves the others' caches alone.
const cold = `${folder}-cold`;
rmSync(cold, { recursive: true, force: true });
cpSync(folder, cold, { recursive: true });

await withServers(async (addresses) => {
  if (VARIANTS[DRY_RUN]) {
    const env = { ...addresses, STARTUP_DRY_RUN: '1' };
    execFileSync(process.execPath, ['dry/start.cjs'], { cwd: folder, env, stdio: 'ignore' });
    cpSync(`${folder}/dry/bundle/.cache`, `${folder}/dry/filled`, { recursive: true });
  }

  async function boot({ file = 'with.js', execArgv = [], env = {}, args = [], ...caches }) {
    const { isCold, hasDryRunCache } = caches;
    const cwd = isCold ? cold : folder;
    for (const it of isCold ? ['node_modules/.cache', 'bundle/.cache'] : [])
      rmSync(`${cold}/${it}`, { recursive: true, force: true });
    // A boot that gets ready replaces the dry run's cache, so each begins with a new copy of it.
    if (hasDryRunCache)
      cpSync(`${folder}/dry/filled`, `${folder}/dry/bundle/.cache`, { recursive: true });
    const began = performance.now();
    const child = fork(`${cwd}/${file}`, args, {
      cwd,
      env: { ...addresses, ...env, TMPDIR: `${cwd}/node_modules/.cache` },
      execArgv,
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    });
    const exited = once(child, 'exit');
    const [report] = await Promise.race([
      once(child, 'message'),
      exited.then(() => Promise.reject(new Error(`${file} ended`))),
    ]);
    const ms = performance.now() - began;
    child.kill(isCold ? 'SIGKILL' : 'SIGTERM');
    await exited;
    return { ms, report };
  }

  const random = seeded(1);
  const names = Object.keys(VARIANTS);
  const times = Object.fromEntries(names.map((name) => [name, []]));
  const covered = [];
  for (const variant of Object.values(VARIANTS)) await boot(variant);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [, name] of names.map((it) => [random(), it]).sort(([a], [b]) => a - b)) {
      const { ms, report } = await boot(VARIANTS[name]);
      times[name].push(ms);
      if (name !== BARE) covered.push(report.durationMs / ms);
    }
  }
  const against = (name, base = BARE) =>
    ratioOf(times[name].map((ms, round) => ms / times[base][round]));
  console.log(
    `Node ${process.version}, ${isCommonJs ? 'CommonJS on Nest 11' : 'ESM on Nest 12'}, ${ROUNDS} rounds\n`,
  );
  printTable(
    names.map((name) => ({
      App: name,
      'To ready': `${geometricMean(times[name]).toFixed(0)} ms`,
      'Ratio (95% interval)': name === BARE ? '1' : against(name).text,
    })),
  );

  const warm = isCommonJs ? 0.85 : process.version.startsWith('v22') ? 0.82 : 0.75;
  for (const [name, atMost, base = BARE] of [
    ['With the module', 1.02],
    ['With the module and awaitCalls', 1.01, 'With the module'],
    ['With the preload and warm caches', warm],
    ['With the preload, first boot', 1.25],
    ['Bundled, with runBundle', 0.42],
    [DRY_RUN, 0.47],
  ]) {
    if (/preload|runBundle/.test(name) && !Module.registerHooks)
      console.log(`not measured, because it needs Node 22.15: ${name}`);
    else if (times[name] && times[base])
      ratioTarget(`${name}, against "${base}"`, against(name, base), { atMost });
  }

  const { report } = await boot({
    execArgv: PRELOAD,
    args: [`--startup.report=${folder}/boot.html`],
  });
  const loading = report.phases.find(({ name }) => name === 'loading modules').durationMs;
  const explained = report.packages.reduce((sum, it) => sum + it.durationMs, 0) / loading;
  target(
    `the phases cover at least 0.95 of the boot: ${median(covered).toFixed(3)}`,
    median(covered) >= 0.95,
  );
  target(`packages cover at least 0.8 of the loading: ${explained.toFixed(3)}`, explained >= 0.8);
  const { report: leaks } = await boot({ env: { FIND_LEAKS: '1' } });
  target(`findLeaks finds nothing: ${JSON.stringify(leaks)}`, leaks.length === 0);
});

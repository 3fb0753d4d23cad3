// Arguments go to Jest. SUITE=stores,databases runs only those parts.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { withServers } from './servers.mjs';

const SUITES = {
  // In band, because these tests empty the stores.
  stores: ['--runInBand', '--selectProjects', 'services'],
  databases: ['--selectProjects', 'databases'],
  brokers: ['--selectProjects', 'brokers12', 'brokers11'],
  differential: ['--selectProjects', 'differential12', 'differential11'],
};
const chosen = process.env.SUITE?.split(',') ?? Object.keys(SUITES);

if (chosen.includes('databases')) await import('../../installs/databases/prepare.mjs');

process.exitCode = await withServers(
  async (addresses) => {
    let exitCode = 0;
    for (const suite of chosen) {
      const args = ['run', 'jest', '--', ...process.argv.slice(2), ...SUITES[suite]];
      const jest = spawn('npm', args, { stdio: 'inherit', env: { ...process.env, ...addresses } });
      if ((await once(jest, 'exit'))[0] !== 0) exitCode = 1;
    }
    return exitCode;
  },
  {
    brokers: chosen.includes('brokers') || chosen.includes('differential'),
    replicas: chosen.includes('stores'),
    mongo: chosen.includes('databases'),
  },
);

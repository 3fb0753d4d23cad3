import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { withServers } from './servers.mjs';

process.exitCode = await withServers(async (addresses) => {
  // In band, because the tests share the servers.
  const args = [
    'run',
    'jest',
    '--',
    '--runInBand',
    ...process.argv.slice(2),
    '--selectProjects',
    'services',
  ];
  const jest = spawn('npm', args, { stdio: 'inherit', env: { ...process.env, ...addresses } });
  const [code] = await once(jest, 'exit');
  return code ?? 1;
});

import { execFileSync } from 'node:child_process';
import { statSync } from 'node:fs';

/** Installs the packages of a folder's lock file, unless they are there. */
export function installIfStale(cwd) {
  const changedAt = (file) => statSync(`${cwd}/${file}`, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (changedAt('node_modules/.package-lock.json') >= changedAt('package-lock.json')) return;
  const flags = ['--prefer-offline', '--no-audit', '--no-fund', '--loglevel=error'];
  execFileSync('npm', ['ci', '--prefix', cwd, ...flags], { stdio: 'inherit' });
}

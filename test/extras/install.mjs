// Installs this folder's packages, unless they are there, and links them into the root's
// node_modules. Nest loads a broker's client from where Nest itself is, so they must be found there.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';

export function installIfStale(cwd) {
  const changedAt = (file) => statSync(`${cwd}/${file}`, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json'))
    execFileSync('npm', ['ci', '--no-audit', '--no-fund', '--loglevel=error'], {
      cwd,
      stdio: 'inherit',
    });
}

const here = import.meta.dirname;
installIfStale(here);
const { devDependencies } = JSON.parse(readFileSync(`${here}/package.json`, 'utf8'));
for (const name of Object.keys(devDependencies)) {
  const link = resolve(here, '../../node_modules', name);
  if (existsSync(link)) continue;
  mkdirSync(dirname(link), { recursive: true });
  symlinkSync(relative(dirname(link), `${here}/node_modules/${name}`), link);
}

import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';

/** The packed library: the file that TARBALL names, or else a new one in `folder`. */
export function tarballIn(folder) {
  if (process.env.TARBALL) return resolve(process.env.TARBALL);
  execFileSync('npm', ['pack', '--ignore-scripts', '--pack-destination', folder], {
    stdio: 'pipe',
  });
  const { name, version } = JSON.parse(readFileSync('package.json', 'utf8'));
  return join(folder, `${name}-${version}.tgz`);
}

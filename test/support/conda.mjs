import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';

/** Installs a package of conda-forge in `folder`, unless it is there. Returns the path of `program`. */
export function installProgram(folder, name, program) {
  const path = resolve(folder, 'bin', program);
  if (existsSync(path)) return path;
  const from = ['--override-channels', '--channel=conda-forge', name];
  try {
    execFileSync('micromamba', [
      'create',
      '--quiet',
      '--yes',
      `--prefix=${resolve(folder)}`,
      ...from,
    ]);
  } catch (error) {
    if (error.code !== 'ENOENT') throw error;
    throw new Error(
      `micromamba was not found, and it installs ${name} for these tests. Put it on your PATH.`,
      { cause: error },
    );
  }
  return path;
}

export function installNode(parent, major) {
  return installProgram(`${parent}/node${major}`, `nodejs=${major}`, 'node');
}

import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

/** Installs conda-forge's build of that Node under `parent`, and returns the program's path. */
export function installNode(parent, major) {
  const folder = join(parent, `node${major}`);
  const from = ['--override-channels', '--channel=conda-forge', `nodejs=${major}`];
  try {
    execFileSync('micromamba', ['create', '--quiet', '--yes', `--prefix=${folder}`, ...from]);
  } catch (error) {
    if (error.code !== 'ENOENT') throw error;
    throw new Error(
      `micromamba was not found, and it installs Node ${major} for these tests. Put it on your PATH.`,
      { cause: error },
    );
  }
  return join(folder, 'bin/node');
}

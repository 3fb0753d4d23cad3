// Makes projects outside the checkout, and installs each Node that is tested.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { installNode } from '../../support/conda.mjs';
import { tarballIn } from './tarball.mjs';

export const scratch = mkdtempSync(join(tmpdir(), 'nestjs-startup-package-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

// Without what npm has set for this script, so that each consumer behaves as a user's would.
export const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(npm_|NODE_TEST)/.test(name)),
);

export function run(cwd, program, ...args) {
  try {
    return execFileSync(program, args, { cwd, env, encoding: 'utf8', stdio: 'pipe' });
  } catch (error) {
    throw new Error(`${program} ${args.join(' ')} failed:\n${error.stdout}${error.stderr}`, {
      cause: error,
    });
  }
}

export const bin = (cwd, name, ...args) => run(cwd, join(cwd, 'node_modules/.bin', name), ...args);

export function project(name, type, dependencies, files = {}) {
  const folder = join(scratch, name);
  mkdirSync(folder);
  for (const [file, content] of Object.entries({
    'package.json': { private: true, type },
    ...files,
  })) {
    writeFileSync(join(folder, file), JSON.stringify(content));
  }
  run(folder, 'npm', 'install', '--prefer-offline', '--no-audit', ...dependencies);
  return folder;
}

export const tarball = tarballIn(scratch);

export const nodes = [20, 22, 24].map((major) => [major, installNode(scratch, major)]);

export const tools = join(project('tools', 'module', ['pnpm@10', 'tsx']), 'node_modules');

export const pnpm = `${tools}/pnpm/bin/pnpm.cjs`;

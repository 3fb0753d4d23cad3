// Installs the database libraries, generates Prisma's client, and compiles the recipes.
import { execFileSync } from 'node:child_process';
import { installIfStale } from '../../support/install.mjs';

const cwd = import.meta.dirname;
const run = (program, args, env) =>
  execFileSync(program, args, { cwd, stdio: 'inherit', env: { ...process.env, ...env } });

installIfStale(cwd);
// Generating needs no schema engine, so Prisma is given a program in place of the one it downloads.
run(process.execPath, ['node_modules/prisma/build/index.js', 'generate', '--no-hints'], {
  CHECKPOINT_DISABLE: '1',
  PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
});
run(process.execPath, ['../../../node_modules/typescript/bin/tsc', '-p', '.']);

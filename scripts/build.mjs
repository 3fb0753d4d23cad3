// Builds dist/: one bundle for each entry point, as ESM and as CommonJS, with types for both.
// Bundled because loading the source's many small files would add noticeably to an app's boot.
import { execFileSync } from 'node:child_process';
import { cpSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { isAbsolute } from 'node:path';
import { rolldown } from 'rolldown';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const compiled = '.build/lib';

for (const folder of ['dist', compiled]) rmSync(folder, { recursive: true, force: true });
execFileSync(process.execPath, [tsc, '--outDir', compiled, '--declarationDir', 'dist/esm'], {
  stdio: 'inherit',
});
cpSync('dist/esm', 'dist/cjs', { recursive: true });
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');

const bundle = await rolldown({
  input: {
    index: `./${compiled}/index.js`,
    testing: `./${compiled}/testing/index.js`,
    postgres: `./${compiled}/coordination/postgres/index.js`,
    redis: `./${compiled}/coordination/redis/index.js`,
  },
  platform: 'node',
  external: (id) => !id.startsWith('.') && !isAbsolute(id),
});
for (const format of ['esm', 'cjs']) {
  await bundle.write({
    dir: `dist/${format}`,
    format,
    codeSplitting: { groups: [{ name: 'shared', minShareCount: 2 }] },
    chunkFileNames: '[name].js',
    comments: false,
  });
}
await bundle.close();

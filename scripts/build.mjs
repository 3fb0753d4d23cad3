// Builds dist/: one bundle for each entry point, as ESM and as CommonJS, with types for both.
// docs/architecture.md gives the reasons for its shape.
import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { isAbsolute, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { rolldown } from 'rolldown';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const compiled = '.build/lib';
const entries = {
  index: 'index.js',
  testing: 'tools/testing/index.js',
  postgres: 'features/coordination/postgres/index.js',
  redis: 'features/coordination/redis/index.js',
  opentelemetry: 'extensions/opentelemetry/index.js',
};

const { version } = JSON.parse(readFileSync('package.json', 'utf8'));

/**
 * Where the main entry point leaves its exports: by Nest and by version, for the whole process. So
 * two copies of this version share them too, as a pnpm workspace may install those.
 */
const SHARED_BY_COPIES = `
    import { NestApplicationContext } from '@nestjs/core';
    const byNest = (globalThis[Symbol.for('nestjs-startup@${version}')] ??= new WeakMap());
    if (!byNest.has(NestApplicationContext)) byNest.set(NestApplicationContext, {});
    const loaded = byNest.get(NestApplicationContext);`;

/** The others depend on optional peers, in which copies differ, so only one copy's formats share them. */
const SHARED_BY_FORMATS = `import { loaded } from '../loaded.cjs';`;

/** An entry point that exports the objects of whichever bundle the process loaded first. */
async function facadeOf(name, path) {
  const names = Object.keys(await import(pathToFileURL(resolve(compiled, path))));
  return `
    import { ${names.join()} } from './${path}';
    ${name === 'index' ? SHARED_BY_COPIES : SHARED_BY_FORMATS}
    const { ${names.map((it) => `${it}: _${it}`).join()} } = (loaded.${name} ??= { ${names.join()} });
    export { ${names.map((it) => `_${it} as ${it}`).join()} };`;
}

/** What a bundle imports rather than contains. */
function externals(name) {
  return {
    name: 'externals',
    resolveId(id) {
      if (id === '../loaded.cjs' || !(id.startsWith('.') || isAbsolute(id))) {
        return { id, external: true };
      }
      // The one class that the other entry points share with the main one.
      if (name !== 'index' && id.endsWith('/startup.error.js')) {
        return { id: './index.js', external: true };
      }
    },
  };
}

/** Node decodes a file faster if it is all ASCII. */
function inAscii(code) {
  const escaped = (it) => `\\u${it.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return code.replace(/[\x80-\uffff]/g, escaped);
}

for (const folder of ['dist', compiled]) rmSync(folder, { recursive: true, force: true });
execFileSync(process.execPath, [tsc, '--outDir', compiled, '--declarationDir', 'dist/esm'], {
  stdio: 'inherit',
});
rmSync('dist/esm/tools/schematic', { recursive: true }); // Nothing imports its types.
cpSync('dist/esm', 'dist/cjs', { recursive: true });
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
writeFileSync('dist/loaded.cjs', 'exports.loaded = {};\n');

for (const [name, path] of Object.entries(entries)) {
  const input = resolve(compiled, `${name}.facade.js`);
  writeFileSync(input, await facadeOf(name, path));
  for (const format of ['esm', 'cjs']) {
    const inCommonJs = {
      'import.meta.resolve': 'require.resolve',
      'import.meta.url': '__filename',
    };
    const define = format === 'cjs' ? inCommonJs : {};
    const bundle = await rolldown({
      input,
      platform: 'neutral',
      plugins: [externals(name)],
      transform: { define },
    });
    const paths = format === 'esm' ? { rxjs: '#rxjs' } : {};
    const { output } = await bundle.generate({ format, paths, comments: false });
    writeFileSync(`dist/${format}/${name}.js`, inAscii(output[0].code));
    await bundle.close();
  }
}

// The preload is CommonJS, which both --import and --require take, and so is the schematic.
// Node needs the preload's hooks as ESM. `runBundle` has no state, so its two formats share nothing.
for (const [path, file, format] of [
  ['tools/register/index.js', 'dist/cjs/register.js', 'cjs'],
  ['tools/schematic/index.js', 'dist/cjs/schematic.js', 'cjs'],
  ['tools/register/load.hooks.js', 'dist/esm/load-hooks.js', 'esm'],
  ['tools/bundle/index.js', 'dist/cjs/bundle.js', 'cjs'],
  ['tools/bundle/index.js', 'dist/esm/bundle.js', 'esm'],
]) {
  const bundle = await rolldown({ input: resolve(compiled, path), platform: 'node' });
  await bundle.write({ file, format, comments: false });
  await bundle.close();
}

const nestAdd = { description: 'Sets up nestjs-startup.', factory: './cjs/schematic.js#nestAdd' };
writeFileSync('dist/collection.json', JSON.stringify({ schematics: { 'nest-add': nestAdd } }));

// What #rxjs is in Node: only the names in use, which spares it a scan of RxJS for its exports.
const [, used] = /^import ({.+}) from "#rxjs"/m.exec(readFileSync('dist/esm/index.js', 'utf8'));
writeFileSync('dist/rxjs.cjs', `const ${used} = require('rxjs');\nmodule.exports = ${used};\n`);

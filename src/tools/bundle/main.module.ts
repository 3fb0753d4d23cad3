import Module, { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { constants, Script } from 'node:vm';

/** It has a line of its own, so that the columns of the bundle's first line stay as they are. */
const WRAPPER = '(function (exports, require, module, __filename, __dirname) {\n';

/** What V8 says when it meets the syntax of an ES module in a CommonJS one. */
const ESM_SYNTAX = /import statement|'import\.meta'|token 'export'|await is only valid/;

/** The members of Node's modules that every tool which compiles CommonJS relies on. */
type CompilingModule = Module & { _compile(source: string, filename: string): unknown };

/** Compiles a CommonJS file as Node's loader does, but into a script whose code can be taken later. */
export function compileModule(path: string, source: string, cachedData?: Buffer): Script {
  try {
    return new Script(`${WRAPPER}${source.replace(/^#!/, '//')}\n})`, {
      filename: path,
      lineOffset: -1,
      cachedData,
      importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER,
    });
  } catch (error) {
    if (!(error instanceof SyntaxError && ESM_SYNTAX.test(error.message))) throw error;
    // The cause is left out, because its stack quotes a line that may be the whole bundle.
    throw new SyntaxError(
      `runBundle() runs CommonJS only, and ${path} is an ES module (${error.message}). Try: set the bundler's format to "cjs", and leave no await at the top level of a file.`,
    );
  }
}

/** Runs a compiled file as the main module of the process, and returns what it exports. */
export function runAsMain(path: string, script: Script): unknown {
  const main = new Module('.') as CompilingModule;
  main.filename = path;
  main.path = dirname(path);
  // Each require() takes its `main` from here when it is made.
  process.mainModule = main;
  process.argv[1] = path;
  const require = createRequire(path);
  main.paths = require.resolve.paths('any-package') ?? [];
  require.cache[path] = main;
  // Node notes a source map only for a file that it compiles itself, so it is given that one line.
  if (script.sourceMapURL) main._compile(`//# sourceMappingURL=${script.sourceMapURL}`, path);
  const run = script.runInThisContext() as (...args: unknown[]) => unknown;
  run.call(main.exports, main.exports, require, main, path, main.path);
  main.loaded = true;
  return main.exports;
}

// For `node --import`: makes a program, and the built package, load the Nest in the folder
// that `?home=` names. Default: test/installs/nest11.
import Module, { register } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isMainThread } from 'node:worker_threads';

const home = new URL(import.meta.url).searchParams.get('home') ?? 'test/installs/nest11';
const parentURL = new URL(`../../${home}/package.json`, import.meta.url).href;

if (isMainThread) {
  register(import.meta.url);
  // For CommonJS libraries of which that folder has no copy.
  const { _resolveFilename: resolveFilename } = Module;
  const paths = [dirname(fileURLToPath(parentURL))];
  const isLibrary = (parent) => /node_modules\/(?!@nestjs\/)/.test(parent?.filename);
  Module._resolveFilename = (request, parent, isMain, options) =>
    resolveFilename(
      request,
      parent,
      isMain,
      request.startsWith('@nestjs/') && isLibrary(parent) ? { paths } : options,
    );
}

export function resolve(specifier, context, next) {
  const isNest = /^(@nestjs\/|nestjs-pino)/.test(specifier);
  // A copy of Nest that a program has loaded by its path keeps to its own packages.
  const isFromNest = /\/@nestjs\/(core|common)\//.test(context.parentURL);
  return next(specifier, isNest && !isFromNest ? { ...context, parentURL } : context);
}

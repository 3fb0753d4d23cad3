import Module, { type ResolveFnOutput, type ResolveHookContext } from 'node:module';
import { dirname, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { oncePer } from '../../../engine/once.per.js';
import { patch } from '../../../engine/patch.js';
import { packageRootOf } from './installed.packages.js';
import type { ResolutionCache } from './resolution.cache.js';

type Resolve = (specifier: string, context: ResolveHookContext) => ResolveFnOutput;

const loader = Module as unknown as {
  readonly _extensions: object;
  _findPath: (
    request: string,
    paths: string[] | null,
    isMain?: boolean,
    conditions?: Set<string>,
  ) => string | false;
  register: (...args: unknown[]) => unknown;
  registerHooks(hooks: { resolve(...args: [...Parameters<Resolve>, Resolve]): ResolveFnOutput }): {
    deregister(): void;
  };
};

const RELATIVE = /^\.\.?(\/|$)/;

/**
 * For `require()`. It stands beneath every other tool's hooks, and is given the folders to search,
 * so it is right whatever those tools do.
 */
export function cacheRequires(cache: ResolutionCache): void {
  patch(loader, '_findPath', (findPath) => (request, paths, isMain, conditions, ...rest) => {
    const isRelative = RELATIVE.test(request);
    const root =
      !paths || isMain
        ? undefined
        : isRelative
          ? paths.length === 1
            ? packageRootOf(paths[0])
            : undefined
          : cache.installed.locate(request, paths);
    if (!root) return findPath(request, paths, isMain, conditions, ...rest);
    const from = isRelative ? paths![0].slice(root.length) : '';
    // A tool such as ts-node adds extensions, which changes what a name without one means.
    const extensions = Object.keys(loader._extensions).join('');
    const key = `${from}|${request}|${extensions === '.js.json.node' ? '' : extensions}|${conditions ? [...conditions].join() : ''}`;
    const known = cache.get(root, key);
    if (known) return known.path;
    const path = findPath(request, paths, isMain, conditions, ...rest);
    if (path && !(isRelative && leavesPackage(from, request))) cache.set(root, key, path);
    return path;
  });
}

/** For `import`. A hook that stands beneath this one would be skipped, so it stops when one is added. */
export function cacheImports(cache: ResolutionCache): void {
  const { installed } = cache;
  const parentOf = oncePer((url: string): { root: string; folder: string } | undefined => {
    const folder = url.startsWith('file:') && dirname(fileURLToPath(url));
    const root = folder && packageRootOf(folder);
    return root && installed.checksum(root) ? { root, folder } : undefined;
  });

  const hooks = loader.registerHooks({
    resolve(specifier, context, next) {
      const { parentURL, conditions, importAttributes } = context;
      const isImport = Array.isArray(conditions) && !conditions.includes('require');
      const parent =
        isImport && parentURL && !/[?#%]/.test(specifier.slice(1)) && parentOf(parentURL);
      if (!parent) return next(specifier, context);
      const isOwn = RELATIVE.test(specifier);
      const root = isOwn
        ? parent.root
        : installed.locate(specifier, installed.searchPathsOf(parent.folder));
      if (!root) return next(specifier, context);
      // A package may import itself by name, so the importer is part of the key.
      const from = parent.folder.slice(parent.root.length);
      const key = `${isOwn ? '' : parent.root + installed.checksum(parent.root)}${from}>${specifier}>${conditions.join()}`;
      const known = cache.get(root, key);
      if (known)
        return {
          url: urlOf(known.path),
          format: known.format,
          importAttributes,
          shortCircuit: true,
        } as ResolveFnOutput;
      const result = next(specifier, context);
      if (result.url.startsWith('file:') && !(isOwn && leavesPackage(from, specifier))) {
        const path = fileURLToPath(result.url);
        if (urlOf(path) === result.url) cache.set(root, key, path, result.format);
      }
      return result;
    },
  });
  patch(loader, 'register', (register) => (...args) => {
    hooks.deregister();
    return register(...args);
  });
  Module.syncBuiltinESMExports();
}

function urlOf(path: string): string {
  return sep === '/' && !/[^\w/@.+-]/.test(path) ? `file://${path}` : pathToFileURL(path).href;
}

/** Whether a path from the folder `from` of a package passes anything that an install can change. */
function leavesPackage(from: string, request: string): boolean {
  let depth = from.split(sep).length - 1;
  for (const part of request.split('/')) {
    if (part === 'node_modules' || (part === '..' && --depth < 0)) return true;
    if (part !== '..' && part !== '.' && part !== '') depth++;
  }
  // The package's own folder is first tried as a file beside it, as in `name.js`.
  return depth === 0 && !/(^|\/)\.{0,2}$/.test(request);
}

import Module from 'node:module';
import { CacheFile } from './cache.file.js';
import { ResolutionCache } from './resolution.cache.js';
import { cacheImports, cacheRequires } from './resolution.hooks.js';

/** Change it with the cache file's format, or with the meaning of its keys. */
const FORMAT = 1;

/** Remembers how installed packages' imports were resolved. Returns the function that saves that. */
export function enableResolutionCache(): (() => void) | undefined {
  const { env, versions, execArgv } = process;
  const flags = [...(env.NODE_OPTIONS?.split(/\s+/) ?? []), ...execArgv]
    .join(' ')
    .replace(/["']/g, '')
    .replaceAll('_', '-');
  const isUnsafe =
    /--preserve-symlinks|config-file|--(experimental-)?permission|--(experimental-)?policy/.test(
      flags,
    );
  const isOff =
    env.NODE_DISABLE_COMPILE_CACHE !== undefined ||
    env.NODE_PRESERVE_SYMLINKS ||
    versions.pnp ||
    versions.bun ||
    versions.deno;
  if (isUnsafe || isOff || !('registerHooks' in Module)) return undefined;

  const variant = [
    FORMAT,
    process.version,
    ...(flags.match(/(-C|--conditions)[ =]\S+|--(no-|experimental-|require-module|addons)\S*/g) ??
      []),
  ];
  const file = CacheFile.find(variant.join(' '));
  if (!file) return undefined;
  const cache = new ResolutionCache(file);
  cacheRequires(cache);
  if (!mayHaveEarlierHooks(flags)) cacheImports(cache);
  return () => cache.save();
}

/** Node runs loaders first, then each `--require`, and then each `--import`. */
function mayHaveEarlierHooks(flags: string): boolean {
  const preloadsOf = (names: string): string[] =>
    [...flags.matchAll(new RegExp(`(?:^| )(?:${names})[ =](\\S+)`, 'g'))].map((it) => it[1]);
  const [first = ''] = ['--loader|--experimental-loader', '--require|-r', '--import'].flatMap(
    preloadsOf,
  );
  return !/nestjs-startup.(dist.cjs.)?register/.test(first);
}

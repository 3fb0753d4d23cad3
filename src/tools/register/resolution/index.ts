import { existsSync } from 'node:fs';
import Module from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { debuglog } from 'node:util';
import { CacheFile, checksumOf } from '../../cache.file.js';
import { ResolutionCache } from './resolution.cache.js';
import { cacheImports, cacheRequires } from './resolution.hooks.js';

/** Change it with the cache file's format, or with the meaning of its keys. */
const FORMAT = 1;

/** Flags that leave resolution alone, or that the cache allows for. Any other may change it. */
const KNOWN_FLAGS = new RegExp(
  `^--(${[
    'import|require|conditions|loader|eval|print|input-type|addons|no-addons',
    '(no-)?(experimental-)?(loader|vm-modules|require-module|detect-module|(strip|transform)-types)',
    '(no-)?(enable-source-maps|warnings|deprecation|node-snapshot|network-family-autoselection)',
    'expose-gc|title|unhandled-rejections|dns-result-order|abort-on-uncaught-exception',
    '(env-file|inspect|watch|trace|report|max|stack|heap|cpu-prof|disable|use|tls|openssl).*',
  ].join('|')})$`,
);

/** Remembers how installed packages' imports were resolved. Returns the function that saves that. */
export function enableResolutionCache(): (() => void) | undefined {
  const { env, versions, execArgv } = process;
  const flags = [...(env.NODE_OPTIONS?.split(/\s+/) ?? []), ...execArgv]
    .join(' ')
    .replace(/["']/g, '')
    .replaceAll('_', '-');
  const unknown = flags.match(/(?<=^| )--[\w-]+/g)?.find((it) => !KNOWN_FLAGS.test(it));
  if (unknown) debuglog('nestjs-startup')('resolutions are not cached under %s', unknown);
  const isOff =
    env.NODE_DISABLE_COMPILE_CACHE !== undefined ||
    env.NODE_PRESERVE_SYMLINKS ||
    versions.pnp ||
    versions.bun ||
    versions.deno;
  if (unknown || isOff || !('registerHooks' in Module)) return undefined;

  const variant = [
    FORMAT,
    process.version,
    ...(flags.match(/(-C|--conditions)[ =]\S+|--(no-|experimental-|require-module|addons)\S*/g) ??
      []),
  ];
  const file = findCacheFile(variant.join(' '));
  if (!file) return undefined;
  const cache = new ResolutionCache(file);
  cacheRequires(cache);
  if (!mayHaveEarlierHooks(flags)) cacheImports(cache);
  return () => cache.save();
}

/** The file is in the `node_modules` that is nearest to the app. Each `variant` has its own. */
function findCacheFile(variant: string): CacheFile | undefined {
  const start = process.argv[1] && existsSync(dirname(process.argv[1])) ? process.argv[1] : '.';
  const name = `resolutions-${checksumOf(variant)}`;
  for (let at = resolve(start); ; at = dirname(at)) {
    const modules = join(at, 'node_modules');
    if (existsSync(join(modules, 'nestjs-startup')))
      return new CacheFile(join(modules, '.cache', 'nestjs-startup', name), variant, modules);
    if (dirname(at) === at) return undefined;
  }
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

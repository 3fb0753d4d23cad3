// The entry point nestjs-startup/bundle. It imports nothing but Node, so that it can be copied.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { tryOrUndefined } from '../../engine/try.or.undefined.js';
import { findBundle, parseCacheDir } from './bundle.arguments.js';
import { CodeCache } from './code.cache.js';
import { compileModule, runAsMain } from './main.module.js';

/** The options of `runBundle`. */
export interface RunBundleOptions {
  /** The folder of the cache. It is `.cache` beside the bundle by default. */
  cacheDir?: string | URL;
}

/**
 * Runs an app that is one CommonJS bundle as `node file` would, with a cache of its compiled code.
 * The cache is written after the app is ready, or at exit if the app never gets there. One that is
 * missing, damaged or read-only costs only time. On Node 20 the bundle runs without a cache.
 *
 * @param file - The bundle. A relative path begins at the working directory.
 * @returns The bundle's `module.exports`.
 *
 * @example
 * require('nestjs-startup/bundle').runBundle(`${__dirname}/main.cjs`);
 */
export function runBundle(file: string | URL, options: RunBundleOptions = {}): unknown {
  const path = findBundle(file);
  const cacheDir = parseCacheDir(options) ?? join(dirname(path), '.cache');
  const source = readFileSync(path);
  const cache = tryOrUndefined(() => CodeCache.open(path, source, cacheDir));
  const script = compileModule(path, source.toString(), cache?.read());
  cache?.keepUpToDate(script);
  return runAsMain(path, script);
}

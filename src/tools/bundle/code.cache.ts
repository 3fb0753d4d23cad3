import { basename, join, relative } from 'node:path';
import { debuglog } from 'node:util';
import type { Script } from 'node:vm';
import { cacheChannel, type CacheMessage } from '../../extensions/preload/cache.channel.js';
import { CacheFile, checksumOf } from '../cache.file.js';

/** Change it with the cache file's format, or with the wrapper that a bundle is compiled in. */
const FORMAT = 1;

/**
 * How much of the app's code a cache holds. One that was taken after ready has every function of a
 * boot, so it replaces one that a dry run or a failed start has left. It is the file's first byte.
 */
const Coverage = { none: 0, beforeReady: 1, ready: 2 } as const;

const debug = debuglog('nestjs-startup');

/** The compiled code of one bundle, and when to store it. */
export class CodeCache {
  private stored: number = Coverage.none;

  /** Returns nothing if this process must not use a cache. */
  static open(bundle: string, source: Buffer, folder: string): CodeCache | undefined {
    const { env, version, versions, arch } = process;
    if (env.NODE_DISABLE_COMPILE_CACHE !== undefined || versions.bun || versions.deno) return;
    // In Node 20, code that has come from a cache cannot use import().
    if (parseInt(versions.node) < 22) {
      debug('a code cache needs Node 22 or later');
      return;
    }
    // The name leaves out the content, so that a new build replaces the cache of the last one.
    const variant = checksumOf([FORMAT, version, arch, relative(folder, bundle)].join(' '));
    const path = join(folder, `${basename(bundle)}-${variant}`);
    // V8 checks its own flags, but of the source it compares only the length.
    return new CodeCache(new CacheFile(path, `${variant} ${checksumOf(source)}`, bundle));
  }

  private constructor(private readonly file: CacheFile) {}

  /** Returns the `cachedData` for the bundle's script. */
  read(): Buffer | undefined {
    const bytes = this.file.read();
    this.stored = bytes?.[0] ?? Coverage.none;
    return bytes?.subarray(1);
  }

  /** Stores the script's code after ready or at exit, unless the file already holds as much. */
  keepUpToDate(script: Script): void {
    if (script.cachedDataRejected) {
      debug('the code cache was made under other flags of Node: %s', this.file.path);
      this.stored = Coverage.none;
    } else
      debug('the code cache %s: %s', this.stored ? 'is used' : 'is not usable', this.file.path);
    const save = ({ wasReady }: CacheMessage): void =>
      this.save(script, wasReady ? Coverage.ready : Coverage.beforeReady);
    cacheChannel.subscribe((message) => save(message as CacheMessage));
    process.on('exit', () => save({ wasReady: false }));
  }

  private save(script: Script, coverage: number): void {
    if (coverage <= this.stored) return;
    // A write that fails is not tried again, because taking the code blocks the thread.
    this.stored = coverage;
    const isWritten = this.file.write(() =>
      Buffer.concat([Buffer.of(coverage), script.createCachedData()]),
    );
    debug('the code cache %s: %s', isWritten ? 'is written' : 'cannot be written', this.file.path);
  }
}

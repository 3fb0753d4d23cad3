import { existsSync } from 'node:fs';
import { debuglog } from 'node:util';
import type { CacheFile } from '../../cache.file.js';
import { InstalledPackages, packageRootOf } from './installed.packages.js';

/** A file's path within its package, and for an ES import its format. */
type Entry = [file: string, format?: string | null];

interface Package {
  readonly checksum: string;
  readonly entries: Record<string, Entry | undefined>;
}

/**
 * What imports have resolved to, kept by the package that the file is in. A package's entries count
 * only until its `package.json` changes, or anything is installed. Which package a name leads to is never kept.
 */
export class ResolutionCache {
  readonly installed = new InstalledPackages();
  private readonly packages: Record<string, Package | undefined>;
  private readonly present = new Set<string>();
  private hits = 0;
  /** The entries that this process has added. */
  private readonly fresh = new Set<Entry>();
  private saved = 0;

  constructor(private readonly file: CacheFile) {
    this.packages = JSON.parse(file.read()?.toString() ?? '{}') as typeof this.packages;
  }

  get(root: string, key: string): { path: string; format: Entry[1] } | undefined {
    const entry = this.entriesOf(root)?.[key];
    if (!entry || !this.exists(root + entry[0])) return undefined;
    if (!this.fresh.has(entry)) this.hits++;
    return { path: root + entry[0], format: entry[1] };
  }

  /** A file outside of `root` is not kept, because nothing would tell of a change to it. */
  set(root: string, key: string, path: string, format?: Entry[1]): void {
    const entries = this.entriesOf(root);
    if (!entries || packageRootOf(path) !== root) return;
    entries[key] = format ? [path.slice(root.length), format] : [path.slice(root.length)];
    this.fresh.add(entries[key]);
  }

  save(): void {
    debuglog('nestjs-startup')('resolutions: %d reused, %d added', this.hits, this.fresh.size);
    if (this.saved === this.fresh.size) return;
    this.saved = this.fresh.size;
    const present = Object.entries(this.packages).filter(([root]) => existsSync(root));
    this.file.write(() => Buffer.from(JSON.stringify(Object.fromEntries(present))));
  }

  private exists(path: string): boolean {
    if (!this.present.has(path) && existsSync(path)) this.present.add(path);
    return this.present.has(path);
  }

  private entriesOf(root: string): Package['entries'] | undefined {
    const checksum = this.installed.checksum(root);
    if (checksum === undefined) return undefined;
    if (this.packages[root]?.checksum !== checksum) this.packages[root] = { checksum, entries: {} };
    return this.packages[root].entries;
  }
}

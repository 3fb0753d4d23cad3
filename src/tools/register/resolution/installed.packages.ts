import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { tryOrUndefined } from '../../../engine/try.or.undefined.js';
import { checksumOf } from '../../cache.file.js';
import { oncePer } from '../../../engine/once.per.js';

/** How long a folder is believed to be missing. That is less time than any install takes. */
const MISSING_FOLDER_MS = 100;

const MODULES = `${sep}node_modules${sep}`;
/** CommonJS tries these for `name` before it tries the folder. */
const FILES = ['.js', '.json', '.node'];

/** Where npm, pnpm, Yarn and Bun note what they have installed, with each commit or tarball's hash. */
const INSTALL_RECORDS = [
  '.package-lock.json',
  '.pnpm/lock.yaml',
  '.yarn-integrity',
  '.yarn-state.yml',
  '../bun.lock',
];

/** The folder of the installed package that a real path is in. Nothing for the app's own files. */
export function packageRootOf(path: string): string | undefined {
  const start = path.lastIndexOf(MODULES) + MODULES.length;
  // pnpm installs a local folder as a copy, which changes without its package.json.
  if (start < MODULES.length || /[@\\/]file\+/.test(path)) return undefined;
  const from = path[start] === '@' ? path.indexOf(sep, start) + 1 : start;
  if (from === 0) return undefined;
  const end = path.indexOf(sep, from);
  return end < 0 ? path : path.slice(0, end);
}

/**
 * The installed tree as it is in this process. Like Node, it looks at each package only once. That a
 * `node_modules` is missing is believed only briefly, because an app may install while it runs.
 */
export class InstalledPackages {
  private hasFolder = oncePer(existsSync);
  private foldersExpireAt = 0;

  /** Changes with the package's `package.json`, and with any install, which may leave that as it is. */
  readonly checksum = oncePer((root: string): string | undefined => {
    const manifest = checksumOfFile(`${root}${sep}package.json`);
    return manifest && `${manifest}.${this.installAt(root.slice(0, root.indexOf(MODULES) + 1))}`;
  });

  /** The real folder of the package that Node would find first for `specifier` in `folders`. */
  locate(specifier: string, folders: readonly string[]): string | undefined {
    const name = /^(?:@[\w.-]+\/)?\w[\w.-]*(?=\/|$)/.exec(specifier)?.[0];
    if (!name || specifier.includes('..')) return undefined;
    this.expireFolders();
    for (const folder of folders) {
      const found = this.hasFolder(folder) ? this.entryAt(`${folder}${sep}${name}`) : undefined;
      if (found !== undefined) return found ?? undefined;
    }
    return undefined;
  }

  /** Where an ES module in `folder` looks for packages, nearest first. */
  readonly searchPathsOf = oncePer((folder: string): string[] => {
    const above = dirname(folder) === folder ? [] : this.searchPathsOf(dirname(folder));
    return [`${folder.endsWith(sep) ? folder : folder + sep}node_modules`, ...above];
  });

  /** A workspace's install is recorded in a folder above it. */
  private readonly installAt = oncePer((project: string): string => {
    const records = this.searchPathsOf(project).flatMap((folder) =>
      INSTALL_RECORDS.map((it) => checksumOfFile(join(folder, it))),
    );
    return checksumOf(records.join());
  });

  private expireFolders(): void {
    const now = process.uptime() * 1000;
    if (now < this.foldersExpireAt) return;
    this.foldersExpireAt = now + MISSING_FOLDER_MS;
    this.hasFolder = oncePer(existsSync);
  }

  /** `undefined` if nothing is there, and `null` if something is, but no installed package. */
  private readonly entryAt = oncePer((path: string): string | null | undefined => {
    if (FILES.some((it) => existsSync(path + it))) return null;
    if (!existsSync(path)) return undefined;
    const real = tryOrUndefined(() => realpathSync.native(path));
    return real && packageRootOf(real) === real ? real : null;
  });
}

function checksumOfFile(path: string): string | undefined {
  return tryOrUndefined(() => (existsSync(path) ? checksumOf(readFileSync(path)) : undefined));
}

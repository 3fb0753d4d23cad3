import {
  accessSync,
  constants,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { tryOrUndefined } from '../engine/try.or.undefined.js';

const WRITABLE_BY_OTHERS = 0o022;
const WRITABLE_BY_ALL = 0o002;
/** In a folder with this bit, such as `/tmp`, only an entry's owner can replace that entry. */
const STICKY = 0o1000;

/** Tells whether some data has changed. It detects accidents, and is no defence against an attacker. */
export function checksumOf(data: string | Buffer): string {
  const { crc32 } = process.getBuiltinModule('node:zlib');
  return `${crc32(data)}.${data.length}`;
}

/** A file that only saves time. Whatever goes wrong with it, no method throws. */
export class CacheFile {
  /**
   * @param key - What the content belongs to. A file that was written under another key is not read.
   * @param codePath - The code that is cached. Its owner could change it anyway, and so is trusted.
   */
  constructor(
    readonly path: string,
    private readonly key: string,
    private readonly codePath: string,
  ) {}

  /** Returns nothing if the file is missing, is damaged, has another key, or others can write it. */
  read(): Buffer | undefined {
    return tryOrUndefined(() => {
      if (!this.isFolderPrivate() || !this.isPrivate(this.path)) return undefined;
      const bytes = readFileSync(this.path);
      const bodyStart = bytes.indexOf('\n') + 1;
      const body = bytes.subarray(bodyStart);
      return bytes.toString('utf8', 0, bodyStart) === this.headOf(body) ? body : undefined;
    });
  }

  /**
   * Replaces the file by a rename, so that another process reads the old file or the new one, and
   * never half. `makeBody` is called only if the folder can be written. Returns whether it succeeded.
   */
  write(makeBody: () => Buffer): boolean {
    const folder = dirname(this.path);
    const draft = `${this.path}.${process.pid}.${Math.random().toString(36).slice(2)}`;
    const isWritten = tryOrUndefined(() => {
      mkdirSync(folder, { recursive: true, mode: 0o755 });
      accessSync(folder, constants.W_OK);
      if (!this.isFolderPrivate()) return false;
      const body = makeBody();
      const bytes = Buffer.concat([Buffer.from(this.headOf(body)), body]);
      writeFileSync(draft, bytes, { flag: 'wx', mode: 0o644 });
      renameSync(draft, this.path);
      return true;
    });
    tryOrUndefined(() => rmSync(draft, { force: true }));
    return isWritten ?? false;
  }

  private headOf(body: Buffer): string {
    return `${checksumOf(body)} ${JSON.stringify(this.key)}\n`;
  }

  /** Whether others can neither write in the file's folder nor put another folder in its place. */
  private isFolderPrivate(): boolean {
    if (!process.getuid) return true;
    const folder = dirname(this.path);
    const { mode } = statSync(dirname(folder));
    const canBeReplaced = mode & WRITABLE_BY_ALL && !(mode & STICKY);
    return !canBeReplaced && this.isPrivate(folder);
  }

  /** Whether only this user, root or the code's owner can have written it. */
  private isPrivate(path: string): boolean {
    if (!process.getuid) return true;
    const { uid, mode } = statSync(path);
    const trusted = [0, process.getuid(), statSync(this.codePath).uid];
    return !(mode & WRITABLE_BY_OTHERS) && trusted.includes(uid);
  }
}

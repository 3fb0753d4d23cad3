import {
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { tryOrUndefined } from '../../../engine/try.or.undefined.js';
import { checksumOf } from './installed.packages.js';

/** The file that keeps the resolutions. Whatever goes wrong with it costs only time. */
export class CacheFile {
  private readonly path: string;

  /** In the `node_modules` that is nearest to the app. Each `variant` has a file of its own. */
  static find(variant: string): CacheFile | undefined {
    const start = process.argv[1] && existsSync(dirname(process.argv[1])) ? process.argv[1] : '.';
    for (let at = resolve(start); dirname(at) !== at; at = dirname(at)) {
      if (existsSync(join(at, 'node_modules', 'nestjs-startup')))
        return new CacheFile(join(at, 'node_modules'), variant);
    }
    return existsSync('/node_modules/nestjs-startup')
      ? new CacheFile('/node_modules', variant)
      : undefined;
  }

  private constructor(
    private readonly modules: string,
    private readonly variant: string,
  ) {
    this.path = join(modules, '.cache', 'nestjs-startup', `resolutions-${checksumOf(variant)}`);
  }

  read(): unknown {
    return tryOrUndefined(() => {
      if (!this.isPrivate(dirname(this.path)) || !this.isPrivate(this.path)) return undefined;
      const text = readFileSync(this.path, 'utf8');
      const body = text.slice(text.indexOf('\n') + 1);
      return text.startsWith(this.headOf(body)) ? (JSON.parse(body) as unknown) : undefined;
    });
  }

  /** Through a rename, so that another process reads the old file or the new one, and never half. */
  write(content: unknown): void {
    const draft = `${this.path}.${process.pid}.${Math.random().toString(36).slice(2)}`;
    const body = JSON.stringify(content);
    tryOrUndefined(() => {
      mkdirSync(dirname(this.path), { recursive: true, mode: 0o755 });
      if (!this.isPrivate(dirname(this.path))) return;
      writeFileSync(draft, this.headOf(body) + body, { flag: 'wx', mode: 0o644 });
      renameSync(draft, this.path);
    });
    tryOrUndefined(() => rmSync(draft, { force: true }));
  }

  private headOf(body: string): string {
    return `${checksumOf(body)} ${JSON.stringify(this.variant)}\n`;
  }

  /** Only this user may have written it, or one who could change the packages themselves. */
  private isPrivate(path: string): boolean {
    if (!process.getuid) return true;
    const { uid, mode } = statSync(path);
    const isOpenToAll = statSync(join(this.modules, '.cache')).mode & 0o002;
    return (
      !isOpenToAll &&
      !(mode & 0o022) &&
      [0, process.getuid(), statSync(this.modules).uid].includes(uid)
    );
  }
}

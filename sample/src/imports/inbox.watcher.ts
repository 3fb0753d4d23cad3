import { Injectable, Logger } from '@nestjs/common';
import { BackgroundService, Environment, type TaskContext } from 'nestjs-startup';
import { once } from 'node:events';
import { existsSync, watch } from 'node:fs';
import { mkdir, readdir, readFile, rename } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseBooks } from '../books/book.parser.js';
import { Importer } from './importer.js';

/** A file that is being copied in fires many events. It is read once they have paused this long. */
const QUIET_TIME = 100;

/**
 * Imports the JSON files that are dropped into a folder, and moves them to `imported/`. A bad file
 * is reported and stays where it is, to be read again when it changes.
 */
@Injectable()
@BackgroundService()
export class InboxWatcher implements BackgroundService {
  private readonly logger = new Logger('Inbox');
  private readonly folder: string;
  private readonly timers = new Map<string, NodeJS.Timeout>();
  private imports = Promise.resolve();

  constructor(
    private readonly importer: Importer,
    environment: Environment,
  ) {
    const own = fileURLToPath(new URL('../../inbox', import.meta.url));
    this.folder = resolve(environment.getProperty('catalogue.inbox', own));
  }

  /** If watching fails, this throws and is called again. Each run first reads the files that wait. */
  async run({ signal }: TaskContext): Promise<void> {
    await mkdir(join(this.folder, 'imported'), { recursive: true });
    const watcher = watch(this.folder, { signal }, (_, name) => name && this.notice(name, signal));
    this.logger.log(`Watching ${this.folder}`);
    try {
      await Promise.all([once(watcher, 'close'), this.noticeWaitingFiles(signal)]);
    } finally {
      watcher.close();
      for (const timer of this.timers.values()) clearTimeout(timer);
      this.timers.clear();
      await this.imports;
    }
  }

  private async noticeWaitingFiles(signal: AbortSignal): Promise<void> {
    for (const name of await readdir(this.folder)) this.notice(name, signal);
  }

  private notice(name: string, signal: AbortSignal): void {
    if (!/\.json$/i.test(name)) return;
    clearTimeout(this.timers.get(name));
    const enqueue = (): void => {
      this.timers.delete(name);
      this.imports = this.imports.then(() => (signal.aborted ? undefined : this.import(name)));
    };
    this.timers.set(name, setTimeout(enqueue, QUIET_TIME));
  }

  private async import(name: string): Promise<void> {
    const path = join(this.folder, name);
    if (!existsSync(path)) return;
    try {
      const outcome = await this.importer.import(parseBooks(await readFile(path)));
      await rename(path, join(this.folder, 'imported', `${Date.now()}-${name}`));
      this.logger.log(`Imported ${name}: ${outcome}`);
    } catch (error) {
      // Gone means that another replica has taken it.
      if (existsSync(path)) this.logger.warn(`Kept ${name}, because ${(error as Error).message}`);
    }
  }
}

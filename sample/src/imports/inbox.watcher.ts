import { Injectable, Logger } from '@nestjs/common';
import { Environment, SmartLifecycle, type StopCallback } from 'nestjs-startup';
import { existsSync, watch, type FSWatcher } from 'node:fs';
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
@SmartLifecycle({ intake: true })
export class InboxWatcher implements SmartLifecycle {
  private readonly logger = new Logger('Inbox');
  private readonly folder: string;
  private readonly timers = new Map<string, NodeJS.Timeout>();
  private watcher: FSWatcher | undefined;
  private imports = Promise.resolve();

  constructor(
    private readonly importer: Importer,
    environment: Environment,
  ) {
    const own = fileURLToPath(new URL('../../inbox', import.meta.url));
    this.folder = resolve(environment.getProperty('catalogue.inbox', own));
  }

  async start(): Promise<void> {
    await mkdir(join(this.folder, 'imported'), { recursive: true });
    this.watcher = watch(this.folder, (_, name) => name && this.notice(name));
    this.watcher.on('error', (error) =>
      this.logger.error(`Watching has stopped: ${error.message}`),
    );
    for (const name of await readdir(this.folder)) this.notice(name);
    this.logger.log(`Watching ${this.folder}`);
  }

  /** Finishes the import in progress. Files that are still waiting are found by the next start. */
  stop(done: StopCallback): void {
    this.watcher?.close();
    this.watcher = undefined;
    for (const timer of this.timers.values()) clearTimeout(timer);
    this.timers.clear();
    this.imports.then(() => done(), done);
  }

  private notice(name: string): void {
    if (!/\.json$/i.test(name)) return;
    clearTimeout(this.timers.get(name));
    const enqueue = (): void => {
      this.timers.delete(name);
      this.imports = this.imports.then(() => this.import(name));
    };
    this.timers.set(name, setTimeout(enqueue, QUIET_TIME));
  }

  private async import(name: string): Promise<void> {
    const path = join(this.folder, name);
    if (!this.watcher || !existsSync(path)) return;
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

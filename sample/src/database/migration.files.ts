import { Injectable } from '@nestjs/common';
import { Environment } from 'nestjs-startup';
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { decode } from '../text.decoder.js';

@Injectable()
export class MigrationFiles {
  constructor(private readonly environment: Environment) {}

  /** By name, which is the order to apply them in. */
  async read(): Promise<Array<{ name: string; sql: string }>> {
    const own = fileURLToPath(new URL('../../sql', import.meta.url));
    const folder = this.environment.getProperty('catalogue.sql', own);
    const names = (await readdir(folder)).filter((name) => /\.sql$/i.test(name)).sort();
    return Promise.all(
      names.map(async (name) => ({ name, sql: decode(await readFile(join(folder, name))) })),
    );
  }
}

import { Injectable } from '@nestjs/common';
import { StartupCheck } from 'nestjs-startup';
import { Database } from './database.js';
import { MigrationFiles } from './migration.files.js';

@Injectable()
export class DatabaseChecks {
  constructor(
    private readonly database: Database,
    private readonly files: MigrationFiles,
  ) {}

  @StartupCheck({ timeout: '3s', retry: { retries: 8, delay: '250ms', maxDelay: '2s' } })
  async answers(): Promise<void> {
    await this.database.query('SELECT 1');
  }

  /** A migration that sleeps would hold its locks, and every other replica, while it does. */
  @StartupCheck()
  async noBannedFunction(): Promise<void> {
    const offenders = (await this.files.read()).filter(({ sql }) =>
      /\bpg_sleep\w*\s*\(/i.test(sql),
    );
    if (offenders.length > 0) {
      throw new Error(
        `pg_sleep() is banned, but is used in ${offenders.map(({ name }) => name).join(', ')}`,
      );
    }
  }
}

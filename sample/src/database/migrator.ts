import { Injectable, Logger } from '@nestjs/common';
import { ApplicationArguments, ApplicationRunner, Order, type TaskContext } from 'nestjs-startup';
import pg from 'pg';
import { Database, DATABASE_URL } from './database.js';
import { MigrationFiles } from './migration.files.js';

/** Applies the files that are new. `--skip-migrations` leaves the schema as it is. */
@Injectable()
@ApplicationRunner({ exclusive: DATABASE_URL && 'migrations' })
@Order(1)
export class Migrator implements ApplicationRunner {
  constructor(
    private readonly database: Database,
    private readonly files: MigrationFiles,
  ) {}

  async run(args: ApplicationArguments, { signal }: TaskContext): Promise<void> {
    if (args.containsOption('skip-migrations')) return;
    await this.database.script('CREATE TABLE IF NOT EXISTS migrations (name text PRIMARY KEY)');
    const applied = await this.database.query<{ name: string }>('SELECT name FROM migrations');
    for (const { name, sql } of await this.files.read()) {
      if (applied.some((row) => row.name === name)) continue;
      signal.throwIfAborted();
      await this.database.script(
        `${sql}\n;INSERT INTO migrations VALUES (${pg.escapeLiteral(name)})`,
      );
      Logger.log(`Applied ${name}`, 'Migrator');
    }
  }
}

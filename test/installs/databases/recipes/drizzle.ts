import { Inject, Logger, Module } from '@nestjs/common';
import { drizzle } from 'drizzle-orm/node-postgres';
import { migrate } from 'drizzle-orm/node-postgres/migrator';
import { ApplicationRunner, withLifecycle } from 'nestjs-startup';
import { Pool } from 'pg';
import { migrationsFolder } from '../migrations/drizzle.js';

export const DATABASE = Symbol('DATABASE');
export type Database = ReturnType<typeof createDatabase>;

function createDatabase() {
  const pool = new Pool({ connectionString: process.env.DATABASE_URL });
  // A connection that drops emits "error", which would end the process if nobody listened.
  pool.on('connect', (client) => client.on('error', () => {}));
  pool.on('error', (error) => Logger.warn(error.message, 'Pool'));
  return drizzle({ client: pool });
}

const database = withLifecycle(
  { provide: DATABASE, useFactory: createDatabase },
  {
    initMethod: (db) => db.$client.query('SELECT 1'),
    destroyMethod: (db) => db.$client.end(),
    timeout: '10s',
    retry: 10,
  },
);

@Module({ providers: [database], exports: [DATABASE] })
export class DatabaseModule {
  constructor(@Inject(DATABASE) private readonly db: Database) {}

  @ApplicationRunner({ order: -100 })
  async migrate() {
    await migrate(this.db, { migrationsFolder });
  }
}

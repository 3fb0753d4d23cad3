import { Logger } from '@nestjs/common';
import { PreDestroy } from 'nestjs-startup';
import pg from 'pg';
import { Database, DATABASE_URL } from './database.js';

export class PostgresDatabase extends Database {
  readonly pool = new pg.Pool({ connectionString: DATABASE_URL }).on('error', (error) =>
    Logger.warn(`An idle connection was lost: ${error.message}`, 'Database'),
  );

  @PreDestroy()
  async disconnect(): Promise<void> {
    await this.pool.end();
  }

  async query<Row>(sql: string, values?: unknown[]): Promise<Row[]> {
    return (await this.pool.query(sql, values)).rows as Row[];
  }

  async script(sql: string): Promise<void> {
    await this.pool.query(sql);
  }
}

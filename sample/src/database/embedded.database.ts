import { PGlite } from '@electric-sql/pglite';
import { Injectable } from '@nestjs/common';
import { PostConstruct, PreDestroy } from 'nestjs-startup';
import { Database } from './database.js';

/** In memory, unless `DATA_DIR` names a folder to keep it in. */
@Injectable()
export class EmbeddedDatabase extends Database {
  private db!: PGlite;

  @PostConstruct({ timeout: '1m' })
  async connect(): Promise<void> {
    this.db = await PGlite.create(process.env.DATA_DIR);
  }

  @PreDestroy()
  async disconnect(): Promise<void> {
    await this.db.close();
  }

  async query<Row>(sql: string, values?: unknown[]): Promise<Row[]> {
    return (await this.db.query<Row>(sql, values)).rows;
  }

  async script(sql: string): Promise<void> {
    await this.db.exec(sql);
  }
}

import { PGlite } from '@electric-sql/pglite';
import { PreDestroy } from 'nestjs-startup';
import { Database } from './database.js';

/** In memory, unless `DATA_DIR` names a folder to keep it in. */
export class EmbeddedDatabase extends Database {
  static async open(): Promise<EmbeddedDatabase> {
    return new EmbeddedDatabase(await PGlite.create(process.env.DATA_DIR));
  }

  private constructor(private readonly db: PGlite) {
    super();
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

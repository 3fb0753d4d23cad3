/** Replicas share a PostgreSQL. Without one, each process has an embedded database of its own. */
export const DATABASE_URL = process.env.DATABASE_URL?.trim() || undefined;

export abstract class Database {
  abstract query<Row>(sql: string, values?: unknown[]): Promise<Row[]>;
  /** Runs several statements as one transaction. */
  abstract script(sql: string): Promise<void>;
}

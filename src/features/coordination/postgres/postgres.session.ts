import type { Pool, PoolClient, PoolConfig } from 'pg';
import { messageOf } from '../../../engine/errors/error.text.js';
import { oncePer } from '../../../engine/once.per.js';
import { TIME } from '../../../engine/time/timings.js';
import { logger } from '../../../nest/startup.logger.js';
import { bounded } from '../store.call.js';

/** A pool emits `error` when an idle connection drops, and with no listener that ends the process. */
export const surviveDrops = oncePer((pool: Pool): void => {
  pool.on('error', (error) => {
    if (pool.listenerCount('error') === 1)
      logger.warn(`PostgreSQL dropped an idle connection: ${messageOf(error)}`);
  });
});

/** A connection taken from a pool. Every call on it has a timeout. */
export class PostgresSession {
  private readonly broken = new AbortController();
  private last: Promise<unknown> = Promise.resolve();
  private isReturned = false;

  static async open(pool: Pool): Promise<PostgresSession> {
    // Only the pool's own limit closes a connection that never gets through its handshake.
    const options: PoolConfig = pool.options ?? {};
    const { connectionTimeoutMillis } = options;
    options.connectionTimeoutMillis ||= TIME.storeAnswer;
    const connecting = pool.connect();
    options.connectionTimeoutMillis = connectionTimeoutMillis;
    return new PostgresSession(await connecting);
  }

  private constructor(private readonly client: PoolClient) {
    client.on('error', this.destroy);
  }

  /** Aborts when the connection drops or is destroyed. */
  get signal(): AbortSignal {
    return this.broken.signal;
  }

  /** The server process that the client was told it has. */
  get processId(): number | undefined {
    return (this.client as { processID?: number }).processID;
  }

  /** Only rows are counted, because the pool's type parsers may make anything of a value. */
  async isTrue(condition: string, values?: unknown[]): Promise<boolean> {
    return (await this.query(`SELECT WHERE ${condition}`, values)).rows.length > 0;
  }

  query(sql: string, values?: unknown[]): Promise<{ rows: unknown[] }> {
    const result = this.last.then(() => this.client.query(sql, values));
    this.last = result.catch(() => {});
    return bounded(result);
  }

  release(): void {
    if (this.isReturned) return;
    this.isReturned = true;
    this.client.off('error', this.destroy).release();
  }

  /** For a connection that may hold a lock or a query, which the pool's next user must not get. */
  readonly destroy = (reason: unknown): void => {
    if (this.isReturned) return;
    this.isReturned = true;
    this.client.release(true);
    this.broken.abort(reason);
  };
}

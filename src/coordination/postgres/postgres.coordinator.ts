import { createHash } from 'node:crypto';
import type { Pool, PoolClient } from 'pg';
import { fieldOf } from '../../errors/error.text.js';
import { StartupError } from '../../errors/startup.error.js';
import { accept, oneOf, shape } from '../../errors/value.parsers.js';
import type { Coordinator, CoordinatorLock } from '../coordinator.js';
import { AdvisoryLock } from './advisory.lock.js';

/** See {@link PostgresCoordinator}. */
export interface PostgresCoordinatorOptions {
  /** The ledger, as `name` or `schema.name`. Locks are scoped to it too. Default: `startup_ledger`. */
  table?: string;
  /** Set it to say that a pooler in front of PostgreSQL keeps each client on one session. */
  pooler?: 'session';
}

const UNDEFINED_TABLE = '42P01';

const parseOptions = shape({
  table: accept<string>(
    'name or schema.name, each of up to 63 letters, digits and underscores',
    (value) =>
      typeof value === 'string' && /^(?:[A-Za-z_]\w{0,62}\.)?[A-Za-z_]\w{0,62}$/.test(value),
  ),
  pooler: oneOf('session'),
});

/**
 * Coordinates replicas through session advisory locks and one table, which it creates. A lock takes
 * one of the pool's connections while its runner runs, and is lost if that connection drops.
 *
 * @example
 * StartupModule.forRoot({ coordinator: new PostgresCoordinator(new Pool()) });
 */
export class PostgresCoordinator implements Coordinator {
  private readonly table: string;
  private readonly trustsPooler: boolean;
  private held = 0;

  constructor(
    private readonly pool: Pool,
    options?: PostgresCoordinatorOptions,
  ) {
    if (typeof pool?.connect !== 'function' || !('totalCount' in pool)) {
      throw new StartupError('INVALID_OPTION', 'PostgresCoordinator was not given a pg Pool.', {
        fix: 'pass new Pool(), not a Client or a connection string.',
      });
    }
    const { table = 'startup_ledger', pooler } = parseOptions(options);
    this.table = table.replace(/\w+/g, '"$&"');
    this.trustsPooler = pooler !== undefined;
  }

  async tryLock(name: string): Promise<CoordinatorLock | undefined> {
    this.checkRoom();
    const id = this.lockId(name);
    const client = await this.pool.connect();
    // The query reports a drop too; without a listener the event would crash the process.
    client.on('error', ignore);
    let granted: boolean | null;
    try {
      granted = await this.requestLock(client, id);
    } catch (error) {
      client.release(true);
      throw error;
    }
    client.off('error', ignore);
    if (granted) return this.hold(client, id);
    client.release();
    if (granted === null) throw behindPooler();
    return undefined;
  }

  async isDone(key: string): Promise<boolean> {
    const rows = await this.onLedger(`SELECT 1 FROM ${this.table} WHERE key = $1`, key);
    return rows.length > 0;
  }

  async markDone(key: string): Promise<void> {
    await this.onLedger(`INSERT INTO ${this.table} (key) VALUES ($1) ON CONFLICT DO NOTHING`, key);
  }

  /**
   * A pooler gives each client a made-up process id. Behind one, this gives `null` and takes no
   * lock, which in transaction mode would stay on a session that we never see again.
   */
  private async requestLock(client: PoolClient, id: string): Promise<boolean | null> {
    const pid = this.trustsPooler ? null : ((client as { processID?: number }).processID ?? null);
    const { rows } = await client.query<{ granted: boolean | null }>(
      'SELECT CASE WHEN $2::int IS NULL OR $2 = pg_backend_pid() THEN pg_try_advisory_lock($1) END AS granted',
      [id, pid],
    );
    return rows[0].granted;
  }

  private async hold(client: PoolClient, id: string): Promise<CoordinatorLock> {
    const others = this.held++;
    const lock = new AdvisoryLock(client, id, () => this.held--);
    try {
      // Again, because concurrent runners may all have passed the first check.
      this.checkRoom(others);
      return lock;
    } catch (error) {
      await lock.release();
      throw error;
    }
  }

  private checkRoom(held = this.held): void {
    const max = this.pool.options?.max ?? Infinity;
    const needed = held + 2;
    if (max >= needed) return;
    throw new StartupError(
      'COORDINATOR_UNSUITABLE',
      `The pool is too small: with max ${max}, its locks would leave the runner no connection.`,
      { fix: `raise the pool's "max" to ${needed} or more.` },
    );
  }

  private async onLedger(sql: string, key: string): Promise<unknown[]> {
    const query = async (): Promise<unknown[]> => (await this.pool.query(sql, [key])).rows;
    try {
      return await query();
    } catch (error) {
      if (fieldOf(error, 'code') !== UNDEFINED_TABLE) throw error;
    }
    // One transaction, under a lock: concurrent CREATE TABLE IF NOT EXISTS can fail.
    await this.pool.query(`
      SELECT pg_advisory_xact_lock('${this.lockId('')}'::bigint);
      CREATE TABLE IF NOT EXISTS ${this.table} (
        key text PRIMARY KEY,
        completed_at timestamptz NOT NULL DEFAULT now()
      )`);
    return query();
  }

  /** Part of the format: replicas of different releases must agree on it. */
  private lockId(name: string): string {
    const hash = createHash('sha256').update(`nestjs-startup\n${this.table}\n${name}`).digest();
    return hash.readBigInt64BE().toString();
  }
}

function ignore(): void {}

function behindPooler(): StartupError {
  return new StartupError(
    'COORDINATOR_UNSUITABLE',
    "The pool connects through a pooler. In PgBouncer's transaction mode a session lock guards nothing.",
    {
      fix: "give the coordinator a pool that connects to PostgreSQL directly, or pass { pooler: 'session' } if the pooler is in session mode.",
    },
  );
}

import { createHash } from 'node:crypto';
import type { Pool } from 'pg';
import { fieldOf } from '../../../engine/errors/error.text.js';
import { StartupError } from '../../../engine/errors/startup.error.js';
import { accept, oneOf, shape } from '../../../engine/errors/value.parsers.js';
import type { Coordinator, CoordinatorLock } from '../coordinator.js';
import { unsuitable } from '../store.call.js';
import { AdvisoryLock } from './advisory.lock.js';
import { explained, refusePooler, refuseStandby } from './postgres.refusals.js';
import { PostgresSession, surviveDrops } from './postgres.session.js';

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
    surviveDrops(pool);
  }

  /** Takes the lock, or returns `undefined` if it is held. */
  async tryLock(name: string): Promise<CoordinatorLock | undefined> {
    this.checkRoom();
    const id = this.lockId(name);
    const session = await PostgresSession.open(this.pool);
    const isGranted = await this.guard(session, async () => {
      // First: in transaction mode the lock would stay on a session that we never see again.
      if (!this.trustsPooler) await refusePooler(session);
      await refuseStandby(session);
      return session.isTrue('pg_try_advisory_lock($1)', [id]);
    });
    if (isGranted) return this.hold(session, id);
    session.release();
    return undefined;
  }

  /** Whether `key` has been recorded. */
  isDone(key: string): Promise<boolean> {
    return this.onLedger(async (session) => {
      const isFound = await session.isTrue(`EXISTS (SELECT FROM ${this.table} WHERE key = $1)`, [
        key,
      ]);
      if (!isFound) await refuseStandby(session);
      return isFound;
    });
  }

  /** Records `key` for good. Recording it again changes nothing. */
  async markDone(key: string): Promise<void> {
    await this.onLedger((session) => this.insert(session, key));
  }

  /** A trial, because grants, row security and read-only sessions can each refuse it. */
  async checkCanRecord(key: string): Promise<void> {
    await this.onLedger(async (session) => {
      await session.query('BEGIN');
      await this.insert(session, key);
      await session.query('ROLLBACK');
    });
  }

  private insert(session: PostgresSession, key: string): Promise<unknown> {
    return session.query(`INSERT INTO ${this.table} (key) VALUES ($1) ON CONFLICT DO NOTHING`, [
      key,
    ]);
  }

  private async hold(session: PostgresSession, id: string): Promise<CoordinatorLock> {
    const others = this.held++;
    const lock = new AdvisoryLock(session, id, () => this.held--);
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
    throw unsuitable(
      `The pool is too small: with max ${max}, its locks would leave the runner no connection.`,
      { fix: `raise the pool's "max" to ${needed} or more.`, isRetryable: held > 0 },
    );
  }

  private async onLedger<T>(use: (session: PostgresSession) => Promise<T>): Promise<T> {
    try {
      return await this.borrow(use);
    } catch (error) {
      if (fieldOf(error, 'code') !== UNDEFINED_TABLE) throw error;
    }
    return this.borrow(async (session) => {
      // One transaction, under a lock: concurrent CREATE TABLE IF NOT EXISTS can fail.
      await session.query(`
        SELECT pg_advisory_xact_lock('${this.lockId('')}'::bigint);
        CREATE TABLE IF NOT EXISTS ${this.table} (
          key text PRIMARY KEY,
          completed_at timestamptz NOT NULL DEFAULT now()
        )`);
      return use(session);
    });
  }

  private async borrow<T>(use: (session: PostgresSession) => Promise<T>): Promise<T> {
    const session = await PostgresSession.open(this.pool);
    const result = await this.guard(session, () => use(session));
    session.release();
    return result;
  }

  /** After a failure nobody knows what the session holds, so it is closed. */
  private async guard<T>(session: PostgresSession, use: () => Promise<T>): Promise<T> {
    try {
      return await use();
    } catch (error) {
      session.destroy(error);
      throw explained(error, this.table);
    }
  }

  /** Part of the format: replicas of different releases must agree on it. */
  private lockId(name: string): string {
    const hash = createHash('sha256').update(`nestjs-startup\n${this.table}\n${name}`).digest();
    return hash.readBigInt64BE().toString();
  }
}

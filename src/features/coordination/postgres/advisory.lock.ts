import { TIME } from '../../../engine/time/timings.js';
import type { CoordinatorLock } from '../coordinator.js';
import { bounded } from '../store.call.js';
import type { PostgresSession } from './postgres.session.js';

/** A session advisory lock, and the connection that holds it. */
export class AdvisoryLock implements CoordinatorLock {
  private readonly lost = new AbortController();
  private readonly heartbeat = setInterval(() => void this.verify(), TIME.lockHeartbeat).unref();
  private isOver = false;

  constructor(
    private readonly session: PostgresSession,
    private readonly id: string,
    private readonly onOver: () => void,
  ) {
    session.signal.addEventListener('abort', () => {
      if (this.finish()) this.lost.abort(session.signal.reason);
    });
  }

  get signal(): AbortSignal {
    return this.lost.signal;
  }

  async verify(): Promise<void> {
    if (this.isOver) return;
    const answer = this.session.query('SELECT').catch(this.session.destroy);
    await bounded(answer, TIME.lockHeartbeat).catch(() =>
      this.session.destroy(new Error('PostgreSQL has stopped answering.')),
    );
  }

  async release(): Promise<void> {
    if (!this.finish()) return;
    const { session } = this;
    await session.query('SELECT pg_advisory_unlock($1)', [this.id]).catch(session.destroy);
    session.release();
  }

  /** Returns `false` if it was over already. */
  private finish(): boolean {
    if (this.isOver) return false;
    this.isOver = true;
    clearInterval(this.heartbeat);
    this.onOver();
    return true;
  }
}

import type { PoolClient } from 'pg';
import type { CoordinatorLock } from '../coordinator.js';

/** A link that has gone silent raises no error, so the session is asked this often if it is there. */
const HEARTBEAT = 3000;

/** A session advisory lock, and the connection that it lives and dies with. */
export class AdvisoryLock implements CoordinatorLock {
  private readonly lost = new AbortController();
  private readonly heartbeat: NodeJS.Timeout;
  private isAnswered = true;
  private isOver = false;

  constructor(
    private readonly client: PoolClient,
    private readonly id: string,
    private readonly onOver: () => void,
  ) {
    client.on('error', this.lose);
    this.heartbeat = setInterval(() => setImmediate(() => this.beat()), HEARTBEAT).unref();
  }

  get signal(): AbortSignal {
    return this.lost.signal;
  }

  async release(): Promise<void> {
    if (!this.finish()) return;
    const isUnlocked = await this.client.query('SELECT pg_advisory_unlock($1)', [this.id]).then(
      () => true,
      () => false,
    );
    // A connection that may still hold the lock is closed, never handed to the pool's next user.
    if (isUnlocked) this.client.off('error', this.lose);
    this.client.release(!isUnlocked);
  }

  private beat(): void {
    if (this.isOver) return;
    if (!this.isAnswered) return this.lose(new Error('PostgreSQL has stopped answering.'));
    this.isAnswered = false;
    this.client.query('SELECT 1').then(() => (this.isAnswered = true), this.lose);
  }

  private readonly lose = (error: unknown): void => {
    if (!this.finish()) return;
    this.client.release(true);
    this.lost.abort(error);
  };

  /** Gives `false` if it was over already. */
  private finish(): boolean {
    if (this.isOver) return false;
    this.isOver = true;
    clearInterval(this.heartbeat);
    this.onOver();
    return true;
  }
}

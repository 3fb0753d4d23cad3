import type { Cluster, Redis } from 'ioredis';
import { Mutex } from 'redis-semaphore';
import { showDuration } from '../../../engine/errors/error.text.js';
import type { CoordinatorLock } from '../coordinator.js';
import { bounded } from '../store.call.js';

/**
 * A `redis-semaphore` mutex that counts a renewal which fails or goes unanswered as a lost lock.
 * Left alone, it would raise an unhandled rejection for the first and miss the second.
 */
export class RedisLease extends Mutex implements CoordinatorLock {
  private readonly lost: AbortController;
  /** Redis began the lease no earlier than this. */
  private askedAt = performance.now();
  private expiry: NodeJS.Timeout | undefined;

  /** Renews after a third of the lease and waits another third, so it gives up before the key expires. */
  constructor(
    client: Redis | Cluster,
    key: string,
    private readonly lease: number,
  ) {
    const lost = new AbortController();
    super(client as Redis, key, {
      lockTimeout: lease,
      refreshInterval: Math.ceil(lease / 3),
      acquireAttemptsLimit: 1,
      retryInterval: 0,
      onLockLost: (error) => lost.abort(error),
    });
    this.lost = lost;
  }

  get signal(): AbortSignal {
    return this.lost.signal;
  }

  /** Aborts the signal if the lease has run out, and otherwise checks again when it would. */
  verify(): void {
    const left = this.askedAt + this.lease - performance.now();
    clearTimeout(this.expiry);
    if (left > 0) {
      if (this.isAcquired) this.expiry = setTimeout(() => this.verify(), left).unref();
      return;
    }
    this.stopRefresh();
    const lease = showDuration(this.lease);
    this.lost.abort(
      new Error(
        `Its lease of ${lease} ran out. Redis answered late, or the thread was too busy to renew it.`,
      ),
    );
  }

  override release(): Promise<void> {
    clearTimeout(this.expiry);
    return bounded(super.release());
  }

  protected override async _refresh(): Promise<boolean> {
    this.verify();
    if (this.signal.aborted) return false;
    const askedAt = performance.now();
    const isRenewed = await bounded(super._refresh(), this.lease / 3).catch(() => false);
    if (isRenewed) this.askedAt = askedAt;
    return isRenewed;
  }
}

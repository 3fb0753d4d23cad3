import type { Cluster, Redis } from 'ioredis';
import { Mutex } from 'redis-semaphore';
import type { CoordinatorLock } from '../coordinator.js';

/**
 * A `redis-semaphore` mutex that counts a renewal which fails or goes unanswered as a lost lock.
 * Left alone, it would raise an unhandled rejection for the first and miss the second.
 */
export class RedisLease extends Mutex implements CoordinatorLock {
  readonly signal: AbortSignal;
  private readonly patience: number;

  /** Renews after a third of the lease and waits another third, so it gives up before the key expires. */
  constructor(client: Redis | Cluster, key: string, lease: number) {
    const lost = new AbortController();
    const third = Math.ceil(lease / 3);
    super(client as Redis, key, {
      lockTimeout: lease,
      refreshInterval: third,
      acquireAttemptsLimit: 1,
      retryInterval: 0,
      onLockLost: (error) => lost.abort(error),
    });
    this.signal = lost.signal;
    this.patience = third;
  }

  protected override async _refresh(): Promise<boolean> {
    let timer: NodeJS.Timeout | undefined;
    const silence = new Promise<boolean>((resolve) => {
      // After I/O, so that an answer which came while the thread was busy still counts.
      timer = setTimeout(() => setImmediate(resolve, false), this.patience).unref();
    });
    const renewed = await Promise.race([super._refresh().catch(() => false), silence]);
    clearTimeout(timer);
    return renewed;
  }
}

import type { Cluster, Redis } from 'ioredis';
import { StartupError } from '../../errors/startup.error.js';
import { invalidOption, shape, string, type Parser } from '../../errors/value.parsers.js';
import { duration, type Duration } from '../../tasks/duration.parser.js';
import type { Coordinator, CoordinatorLock } from '../coordinator.js';
import { RedisLease } from './redis.lease.js';

/** See {@link RedisCoordinator}. */
export interface RedisCoordinatorOptions {
  /** Put before the name of the ledger and of each lock. Default: `nestjs-startup:`. */
  prefix?: string;
  /** How long a dead holder's lock lasts. At least 100 ms. Default: 10 s. */
  lease?: Duration;
}

const lease: Parser<number> = (value, name) => {
  const ms = Math.round(duration(value, name));
  if (ms < 100) throw invalidOption(name, value, "100 ms or more, such as '10s'");
  return ms;
};

const parseOptions = shape({ prefix: string, lease });

/**
 * Coordinates replicas through renewed leases and one hash. Redis must persist its data and evict
 * nothing, or a `once` key may run again.
 *
 * @example
 * StartupModule.forRoot({ coordinator: new RedisCoordinator(new Redis()) });
 */
export class RedisCoordinator implements Coordinator {
  private readonly prefix: string;
  private readonly lease: number;

  constructor(
    private readonly client: Redis | Cluster,
    options?: RedisCoordinatorOptions,
  ) {
    if (typeof client?.hsetnx !== 'function') {
      throw new StartupError(
        'INVALID_OPTION',
        'RedisCoordinator was not given an ioredis client.',
        {
          fix: 'pass new Redis() from the package ioredis.',
        },
      );
    }
    const settings = parseOptions(options);
    this.prefix = settings.prefix ?? 'nestjs-startup:';
    this.lease = settings.lease ?? 10_000;
  }

  async tryLock(name: string): Promise<CoordinatorLock | undefined> {
    const lock = new RedisLease(this.client, this.prefix + name, this.lease);
    return (await lock.tryAcquire()) ? lock : undefined;
  }

  async isDone(key: string): Promise<boolean> {
    return (await this.client.hget(`${this.prefix}ledger`, key)) !== null;
  }

  async markDone(key: string): Promise<void> {
    await this.client.hsetnx(`${this.prefix}ledger`, key, new Date().toISOString());
  }
}

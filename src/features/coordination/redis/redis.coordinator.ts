import type { Cluster, Redis } from 'ioredis';
import { fieldOf, messageOf } from '../../../engine/errors/error.text.js';
import { StartupError } from '../../../engine/errors/startup.error.js';
import { invalidOption, shape, string, type Parser } from '../../../engine/errors/value.parsers.js';
import { duration, type Duration } from '../../../engine/time/duration.parser.js';
import type { Coordinator, CoordinatorLock } from '../coordinator.js';
import { bounded, unsuitable } from '../store.call.js';
import { RedisLease } from './redis.lease.js';

/** See {@link RedisCoordinator}. */
export interface RedisCoordinatorOptions {
  /** Put before the name of the ledger and of each lock. Default: `nestjs-startup:`. */
  prefix?: string;
  /** How long a dead holder's lock lasts. At least 100 ms. Default: 10 s. */
  lease?: Duration | undefined;
}

const READ = "return redis.call('hget', KEYS[1], ARGV[1])";

/** Redis can be asked what a user may do from version 7 on. */
const CHECK_WRITE = `
  if redis.acl_check_cmd and not redis.acl_check_cmd('hsetnx', KEYS[1], ARGV[1], '') then
    return redis.error_reply('NOPERM this user may not run HSETNX on the ledger')
  end`;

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

  /** Takes the lock, or returns `undefined` if it is held. */
  async tryLock(name: string): Promise<CoordinatorLock | undefined> {
    await this.refuseReplica();
    const lock = new RedisLease(this.client, this.prefix + name, this.lease);
    const request = lock.tryAcquire();
    try {
      if (!(await ask(request))) return undefined;
      lock.verify();
      return lock;
    } catch (error) {
      // The lock may still be granted, and nothing would then release it.
      request.then(() => lock.release()).catch(() => {});
      throw error;
    }
  }

  /** Whether `key` has been recorded. */
  async isDone(key: string): Promise<boolean> {
    const { client, ledger } = this;
    // A cluster's `scaleReads` sends reads to replicas, but every script to the primary.
    const record = await ask(
      client.isCluster ? client.eval(READ, 1, ledger, key) : client.hget(ledger, key),
    );
    if (record === null) await this.refuseReplica();
    return record !== null;
  }

  /** Records `key` for good. Recording it again changes nothing. */
  async markDone(key: string): Promise<void> {
    await ask(this.client.hsetnx(this.ledger, key, new Date().toISOString()));
  }

  /** Rejects if this user may not write to the ledger. */
  async checkCanRecord(key: string): Promise<void> {
    await ask(this.client.eval(CHECK_WRITE, 1, this.ledger, key));
  }

  private get ledger(): string {
    return `${this.prefix}ledger`;
  }

  /** A replica's ledger may lag, and one that takes writes has locks of its own. */
  private async refuseReplica(): Promise<void> {
    if (this.client.isCluster) return;
    const info = await bounded(this.client.info('replication')).catch((error: unknown) => {
      if (fieldOf(error, 'name') === 'ReplyError') return ''; // Some hosts forbid INFO.
      throw error;
    });
    if (!/^role:slave/m.test(info)) return;
    throw unsuitable(
      'The client connects to a replica, where a lock excludes nobody on the primary.',
      {
        fix: 'give the coordinator a client that connects to the primary.',
      },
    );
  }
}

async function ask<T>(answer: Promise<T>): Promise<T> {
  try {
    return await bounded(answer);
  } catch (cause) {
    if (!/^(?:READONLY|NOPERM|WRONGTYPE) /.test(messageOf(cause))) throw cause;
    throw unsuitable('Redis refuses the use of the ledger or a lock.', {
      cause,
      fix: 'connect to the primary, as a user who may read, write and run scripts on the keys that contain "prefix".',
    });
  }
}

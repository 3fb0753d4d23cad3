import { fieldOf, kindOf } from '../../engine/errors/error.text.js';
import { accept, invalidOption, type Parser } from '../../engine/errors/value.parsers.js';

/**
 * What replicas share so that a runner can use `once` or `exclusive`: locks, and a ledger of the
 * keys that are done. No method waits for another replica; the package does the waiting.
 *
 * @example
 * StartupModule.forRoot({ coordinator: new PostgresCoordinator(pool) });
 */
export interface Coordinator {
  /** Takes the lock, or returns `undefined` if it is held. It must come free if its holder dies. */
  tryLock(name: string): Promise<CoordinatorLock | undefined>;
  /** Whether `key` has been recorded. */
  isDone(key: string): Promise<boolean>;
  /** Records `key` for good. Recording it again changes nothing. */
  markDone(key: string): Promise<void>;
  /** Called before the work. Records nothing, but rejects if `markDone(key)` would be refused. */
  checkCanRecord?(key: string): Promise<void>;
}

/** A lock that this process holds. */
export interface CoordinatorLock {
  /** Aborts if the lock is lost before `release()`. */
  readonly signal: AbortSignal;
  /** Called before and after the work. Aborts `signal` if the lock has been lost unnoticed. */
  verify?(): void | Promise<void>;
  /** Safe to call on a lock that is lost or already released. */
  release(): Promise<void>;
}

export const coordinator: Parser<Coordinator> = (value, name) => {
  const has = (method: string): boolean => typeof fieldOf(value, method) === 'function';
  if (['tryLock', 'isDone', 'markDone'].every(has)) return value as Coordinator;
  const expected =
    'an object with tryLock(), isDone() and markDone(), such as new PostgresCoordinator(pool)';
  // A string here is likely to be a connection string, in some form or other.
  throw invalidOption(name, value, expected, kindOf(value));
};

/** PostgreSQL stores no NUL, and both stores would turn different lone surrogates into one key. */
export const coordinationKey = accept<string>(
  'a key of 1 to 500 characters, with no NUL or lone surrogate',
  (value) =>
    typeof value === 'string' &&
    value.trim() !== '' &&
    value.length <= 500 &&
    !value.includes('\0') &&
    !/\p{Surrogate}/u.test(value),
);

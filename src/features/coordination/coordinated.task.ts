import { StartupError } from '../../engine/errors/startup.error.js';
import { SKIPPED, type Task } from '../../engine/tasks/task.js';
import type { TaskContext } from '../../engine/tasks/task.options.js';
import { completionOf, sleep, untilAborted } from '../../engine/tasks/task.result.js';
import { TIME } from '../../engine/time/timings.js';
import { logger } from '../../nest/startup.logger.js';
import type { Coordinator, CoordinatorLock } from './coordinator.js';
import { bounded, isRefusal } from './store.call.js';

interface Keys {
  readonly once?: string;
  readonly exclusive?: string;
}

/** Guards a task with its `once` and `exclusive` keys. Each attempt takes its locks afresh. */
export function coordinated(task: Task, keys: Keys, coordinator: Coordinator): Task {
  if (!keys.once && !keys.exclusive) return task;
  let current: GuardedAttempt | undefined;
  return {
    ...task,
    run: (context) => (current = new GuardedAttempt(task, coordinator, context)).run(keys),
    detail: () => current?.waitingFor,
    isFinal: isRefusal,
    isCoordinated: true,
  };
}

class GuardedAttempt {
  waitingFor: string | undefined;
  private readonly locks: CoordinatorLock[] = [];
  /** Aborts with the task's own signal, or when a lock is lost. */
  private readonly signal: AbortSignal;
  private readonly lost = new AbortController();

  constructor(
    private readonly task: Task,
    private readonly coordinator: Coordinator,
    private readonly context: TaskContext,
  ) {
    this.signal = AbortSignal.any([context.signal, this.lost.signal]);
  }

  /** Fails as soon as a lock is lost, but releases locks only when the work has really ended. */
  run(keys: Keys): Promise<unknown> {
    const release = (lock: CoordinatorLock): Promise<unknown> =>
      this.ask(() => lock.release()).catch(() => {}); // It then ends with its session or lease.
    const work = this.runLocked(keys).finally(() => Promise.all(this.locks.map(release)));
    return untilAborted(work, this.lost.signal);
  }

  private async runLocked({ once, exclusive }: Keys): Promise<unknown> {
    const { signal } = this;
    if (once) {
      const isDone = (): Promise<boolean> =>
        untilAborted(
          this.ask(() => this.coordinator.isDone(once)),
          signal,
        );
      // Asked again under the lock: the last holder may have finished in between.
      if (!(await this.lock('once', once, isDone)) || (await isDone())) return SKIPPED;
      await this.ask(async () => this.coordinator.checkCanRecord?.(once));
    }
    if (exclusive) await this.lock('exclusive', exclusive);
    await this.verifyLocks();
    signal.throwIfAborted();

    let sawSignal = false;
    const context = {
      attempt: this.context.attempt,
      get signal() {
        sawSignal = true;
        return signal;
      },
    };
    const result = await completionOf(this.task.run(context), context);
    // Work that was watching an aborted signal may have returned half done, so it is not recorded.
    if (sawSignal) signal.throwIfAborted();
    await this.verifyLocks();
    if (once) await this.ask(() => this.coordinator.markDone(once));
    return result;
  }

  /** Work that holds the thread also keeps a lock's own timers from noticing its loss. */
  private async verifyLocks(): Promise<void> {
    for (const lock of this.locks) await this.ask(async () => lock.verify?.());
    this.lost.signal.throwIfAborted();
  }

  /** Waits for a lock. Returns `false` if the work turns out to be done in the meantime. */
  private async lock(
    kind: keyof Keys,
    key: string,
    isDone?: () => Promise<boolean>,
  ): Promise<boolean> {
    const { signal } = this;
    const label = `${kind} key ${JSON.stringify(key)}`;
    try {
      while (!(await isDone?.())) {
        const lock = await this.tryLock(`${kind}:${key}`);
        if (lock) {
          this.locks.push(lock);
          onAbort(lock.signal, () => this.lost.abort(lockLost(label, lock.signal.reason)));
          return true;
        }
        if (!this.waitingFor) logger.log(`${this.task.name} waits for ${label}, held elsewhere.`);
        this.waitingFor = `waiting for ${label}`;
        await sleep(TIME.lockPoll, signal);
      }
      return false;
    } finally {
      this.waitingFor = undefined;
    }
  }

  private async tryLock(name: string): Promise<CoordinatorLock | undefined> {
    const { signal } = this;
    signal.throwIfAborted();
    const request = (async () => this.coordinator.tryLock(name))();
    try {
      return await untilAborted(
        this.ask(() => request),
        signal,
      );
    } catch (error) {
      // The lock may still be granted, and must then be released.
      request.then((lock) => lock?.release()).catch(() => {});
      throw error;
    }
  }

  private async ask<T>(request: () => Promise<T>): Promise<T> {
    try {
      return await bounded(request());
    } catch (cause) {
      if (cause instanceof StartupError) throw cause;
      throw new StartupError('COORDINATOR_FAILED', "The coordinator's store cannot be used.", {
        cause,
        fix: 'check that the store is up and that its pool has a free connection, or give the runner a retry.',
      });
    }
  }
}

function onAbort(signal: AbortSignal, listener: () => void): void {
  if (signal.aborted) listener();
  else signal.addEventListener('abort', listener, { once: true });
}

function lockLost(label: string, cause: unknown): StartupError {
  return new StartupError('LOCK_LOST', `The lock on ${label} was lost.`, {
    cause,
    fix: 'check the connection to the store, and give the runner a retry so that it waits for its turn again.',
  });
}

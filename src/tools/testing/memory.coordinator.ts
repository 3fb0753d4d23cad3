import type { Coordinator, CoordinatorLock } from '../../features/coordination/coordinator.js';

/**
 * A coordinator for tests. Apps that are given the same one behave as replicas.
 *
 * @example
 * overrideStartup(builder, { coordinator: new MemoryCoordinator() });
 */
export class MemoryCoordinator implements Coordinator {
  private readonly locks = new Map<string, AbortController>();
  private readonly done = new Set<string>();

  /** Takes the lock, or returns `undefined` if it is held. */
  async tryLock(name: string): Promise<CoordinatorLock | undefined> {
    if (this.locks.has(name)) return undefined;
    const held = new AbortController();
    this.locks.set(name, held);
    return {
      signal: held.signal,
      release: async () => {
        if (this.locks.get(name) === held) this.locks.delete(name);
      },
    };
  }

  /** Whether `key` has been recorded. */
  async isDone(key: string): Promise<boolean> {
    return this.done.has(key);
  }

  /** Records `key` for good. Recording it again changes nothing. */
  async markDone(key: string): Promise<void> {
    this.done.add(key);
  }

  /** Takes every lock from its holder, as a dropped connection would. */
  loseLocks(): void {
    const lost = [...this.locks.values()];
    this.locks.clear();
    for (const held of lost) held.abort(new Error('loseLocks() was called.'));
  }
}

import { logger } from '../nest/startup.logger.js';
import { internalTask, type Task } from '../tasks/task.js';

/** Keeps sources from taking work before ready, if `holdIntake` asks for that. */
export class IntakeGate {
  /** `early` lets work in, with a warning. Until the options are known, it holds. */
  private state: 'holding' | 'early' | 'open' = 'holding';
  private readonly held = new Map<unknown, { name: string; start: () => unknown }>();
  private readonly warned = new Set<string>();

  get isHolding(): boolean {
    return this.state === 'holding';
  }

  decide(holds: boolean): void {
    if (holds) return;
    this.state = 'early';
    for (const { start } of this.held.values()) start();
    this.held.clear();
  }

  /** Calls `start` at ready, once for each `key`. A failure fails startup under `name`. */
  hold(key: unknown, name: string, start: () => unknown): void {
    this.held.set(key, { name, start });
  }

  /** A source calls this for each piece of work that it takes. */
  onWork(source: string): void {
    if (this.state !== 'early' || this.warned.has(source)) return;
    this.warned.add(source);
    logger.warn(
      `Work came from ${source} before the runners had finished. Set "holdIntake: true" to keep it waiting until the app is ready.`,
    );
  }

  onRunnersDone(): void {
    if (this.state === 'early') this.state = 'open';
  }

  /** Stops holding, and returns a task for each start that was held. */
  open(): Task[] {
    this.state = 'open';
    const tasks = [...this.held.values()].map(({ name, start }) => ({
      ...internalTask(name, 'intake', start),
      rethrowsAsIs: true,
    }));
    this.held.clear();
    return tasks;
  }
}

import { logger } from '../nest/startup.logger.js';
import { internalTask, type Task } from '../tasks/task.js';

/** Keeps sources from taking work before ready, if `holdIntake` asks for that, or ever, with `intake: false`. */
export class IntakeGate {
  /** `early` lets work in, with a warning. Until the options are known, it holds. */
  private state: 'holding' | 'early' | 'open' | 'off' = 'holding';
  private readonly held = new Map<unknown, { name: string; start: () => unknown }>();
  private readonly warned = new Set<string>();

  get isHolding(): boolean {
    return this.state === 'holding' || this.isOff;
  }

  /** Whether what is held will never start. */
  get isOff(): boolean {
    return this.state === 'off';
  }

  decide({ intake, holdIntake }: { intake: boolean; holdIntake: boolean }): void {
    if (!intake) this.state = 'off';
    if (!intake || holdIntake) return;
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
    if (this.isOff) return [];
    this.state = 'open';
    const tasks = [...this.held.values()].map(({ name, start }) => ({
      ...internalTask(name, 'intake', start),
      rethrowsAsIs: true,
    }));
    this.held.clear();
    return tasks;
  }
}

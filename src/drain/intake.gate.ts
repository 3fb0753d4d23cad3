import { showList } from '../errors/error.text.js';
import { logger } from '../nest/startup.logger.js';
import { clearTimeout, setTimeout } from '../tasks/real.timers.js';
import { internalTask, type Task } from '../tasks/task.js';

/** How long held work waits for someone to call `init()` or `listen()`. */
const STARTUP_WAIT = 5000;

/** Keeps sources from taking work before ready, if `holdIntake` asks for that, or ever, with `intake: false`. */
export class IntakeGate {
  /** `early` lets work in, with a warning. Until the options are known, it holds. */
  private state: 'holding' | 'early' | 'open' | 'off' = 'holding';
  private readonly held = new Map<unknown, { name: string; start: () => unknown }>();
  private readonly warned = new Set<string>();
  private isExpectingStartup = false;
  private timer: NodeJS.Timeout | undefined;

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
    this.letThrough('early');
  }

  /** The providers are constructed. From here on, work that nobody would ever start is let through. */
  expectStartup(): void {
    this.isExpectingStartup = true;
    this.watchHeld();
  }

  stopExpectingStartup(): void {
    this.isExpectingStartup = false;
    clearTimeout(this.timer);
    process.off('beforeExit', this.giveUpOnStartup);
  }

  /** Calls `start` at ready, once for each `key`. A failure fails startup under `name`. */
  hold(key: unknown, name: string, start: () => unknown): void {
    this.held.set(key, { name, start });
    this.watchHeld();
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

  private watchHeld(): void {
    if (!this.isExpectingStartup || this.isOff || this.timer || this.held.size === 0) return;
    this.timer = setTimeout(this.giveUpOnStartup, STARTUP_WAIT).unref();
    process.once('beforeExit', this.giveUpOnStartup);
  }

  private readonly giveUpOnStartup = (): void => {
    this.stopExpectingStartup();
    const names = showList([...this.held.values()].map(({ name }) => name));
    logger.warn(
      `Nobody has called init() or listen(), so "holdIntake" no longer holds: ${names}. Call "await app.init()", which also runs the providers' hooks and the runners.`,
    );
    this.letThrough('open');
  };

  private letThrough(state: 'early' | 'open'): void {
    this.state = state;
    for (const { start } of this.held.values()) start();
    this.held.clear();
  }
}

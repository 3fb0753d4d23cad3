import { showList } from '../../engine/errors/error.text.js';
import { oncePer } from '../../engine/once.per.js';
import { internalTask, type Task } from '../../engine/tasks/task.js';
import { watchForStall } from '../../engine/time/stall.watch.js';
import { logger } from '../../nest/startup.logger.js';
import { firstWarningAfter } from '../../nest/test.runner.js';

/**
 * Keeps sources from taking work before ready, if `holdIntake` asks for that, or ever, with
 * `intake: false`.
 */
export class IntakeGate {
  /**
   * The gate holds until the options are known. In the state `early` it lets work in, with a
   * warning.
   */
  private state: 'holding' | 'early' | 'open' | 'off' = 'holding';
  private readonly held = new Map<
    unknown,
    { name: string; start: () => unknown; advice?: string }
  >();
  /** The call that the app is waiting for, without which what is held would never start. */
  private expected: 'init' | 'listen' | undefined;
  private stopWatching: (() => void) | undefined;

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

  /** Expects the app to make `call`. If that does not come, the log names the work that is held. */
  expect(call: 'init' | 'listen'): void {
    this.expected = call;
    this.watchHeld();
  }

  stopExpecting(): void {
    this.expected = undefined;
    this.stopWatching?.();
    this.stopWatching = undefined;
  }

  /** Calls `start` at ready, once for each `key`. A failure fails startup under `name`. `advice` is for a start that fails or is slow. */
  hold(key: unknown, name: string, start: () => unknown, advice?: string): void {
    this.held.set(key, { name, start, advice });
    this.watchHeld();
  }

  /** A source calls this for each piece of work that it takes. */
  onWork(source: string): void {
    if (this.state === 'early') this.warnOfEarlyWork(source);
  }

  private readonly warnOfEarlyWork = oncePer((source: string): void =>
    logger.warn(
      `Work came from ${source} before the runners had finished. Set "holdIntake: true" to keep it waiting until the app is ready.`,
    ),
  );

  onRunnersDone(): void {
    if (this.state === 'early') this.state = 'open';
  }

  /** Stops holding, and returns a task for each start that was held. */
  open(): Task[] {
    if (this.isOff) return [];
    this.state = 'open';
    const tasks = [...this.held.values()].map(({ name, start, advice }) => ({
      ...internalTask(name, 'intake', start),
      rethrowsAsIs: true,
      fix: advice,
      explain: () => (advice ? `Try: ${advice}` : ''),
    }));
    this.held.clear();
    return tasks;
  }

  private watchHeld(): void {
    if (!this.expected || this.isOff || this.held.size === 0) return;
    const { onOverdue: onSlow } = this;
    this.stopWatching ??= watchForStall({ slowAfter: firstWarningAfter(), onSlow, onIdle: onSlow });
  }

  private readonly onOverdue = (): void => {
    const { expected } = this;
    this.stopExpecting();
    const names = showList([...this.held.values()].map(({ name }) => name));
    if (expected === 'listen') {
      return logger.warn(
        `With readyOn: 'listen', "holdIntake" holds these until listen() is called: ${names}. In a test, call it, or set readyOn: 'auto' with overrideStartup().`,
      );
    }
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

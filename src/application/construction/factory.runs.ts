import { performance } from 'node:perf_hooks';
import { showDuration, showList } from '../../engine/errors/error.text.js';
import { StartupError } from '../../engine/errors/startup.error.js';
import { internalTask } from '../../engine/tasks/task.js';
import type { TaskRun } from '../../engine/tasks/task.run.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';
import { describeCall, type Wrapper } from '../../nest/instance.wrapper.js';
import type { Construction } from '../extension.js';

interface Uses {
  /** Names the providers that inject this one. */
  waitersOf(wrapper: Wrapper): string[];
  /** Makes a component that stands for a factory with these arguments in the injection graph. */
  standInFor(args: readonly unknown[]): object;
  onPending(): void;
  onOverrun(error: StartupError): void;
}

type FactoryCall = Construction & { readonly args: readonly unknown[] };

/** Runs each factory that has to wait as a task. */
export class FactoryRuns {
  private readonly pending = new Map<TaskRun, { startMs: number; timer?: NodeJS.Timeout }>();
  private readonly begun = new Set<FactoryCall>();
  private timeout: number | undefined;

  constructor(
    private readonly runner: TaskRunner,
    private readonly uses: Uses,
  ) {}

  /**
   * Sets `factoryTimeout`. The options may come from a factory, so others may have begun already.
   */
  setTimeout(timeout: number | undefined): void {
    this.timeout = timeout;
    for (const run of this.pending.keys()) this.startTimer(run);
  }

  /** A factory that ends before the next tick did no I/O, so it does not become a task. */
  add(call: FactoryCall): void {
    if (this.begun.size === 0) process.nextTick(() => this.startTasksForPending());
    this.begun.add(call);
    const onEnd = (): boolean => this.begun.delete(call);
    call.instance.then(onEnd, onEnd);
  }

  get hasPending(): boolean {
    return this.pending.size > 0;
  }

  /** Makes a task of each factory that has begun and not ended. */
  startTasksForPending(): void {
    for (const call of this.begun) if (this.begun.delete(call)) this.startTask(call);
  }

  /** Gives up on what is pending, and returns the error that says so. */
  abandon(): StartupError | undefined {
    const runs = [...this.pending.keys()];
    if (runs.length === 0) return undefined;
    const error = factoryError(
      'TASK_FAILED',
      runs,
      'nothing is left that could settle its promise',
      'make the factory resolve or reject on every path, such as on an "error" event.',
    );
    for (const run of runs) run.stopWaiting(0);
    return error;
  }

  private startTask({ wrapper, args, instance, startMs }: FactoryCall): void {
    const { uses, pending } = this;
    const task = {
      ...internalTask(describeCall(wrapper), 'init', () => instance),
      letsProcessExit: true,
      component: uses.standInFor(args),
    };
    const run = this.runner.start(task, {}, (ended) => {
      clearTimeout(pending.get(ended)?.timer);
      pending.delete(ended);
    })!;
    run.waiters = () => uses.waitersOf(wrapper);
    pending.set(run, { startMs });
    this.startTimer(run);
    uses.onPending();
  }

  /**
   * Times a factory out. The runner's own timer would keep a process alive that has nothing to do.
   */
  private startTimer(run: TaskRun): void {
    const { timeout } = this;
    if (timeout === undefined) return;
    const entry = this.pending.get(run)!;
    const overrun = (): void => {
      const error = factoryError(
        'TASK_TIMEOUT',
        [run],
        `timed out after ${showDuration(timeout)}`,
        'check that what it connects to is up, or raise factoryTimeout.',
      );
      run.stopWaiting(timeout);
      this.uses.onOverrun(error);
    };
    const elapsed = Math.floor(performance.now() - entry.startMs);
    entry.timer = setTimeout(overrun, Math.max(0, timeout - elapsed)).unref();
  }
}

function factoryError(
  code: 'TASK_FAILED' | 'TASK_TIMEOUT',
  runs: readonly TaskRun[],
  why: string,
  fix: string,
): StartupError {
  const names = runs.map(({ task }) => task.name);
  const waiters = [...new Set(runs.flatMap((run) => run.waiters?.() ?? []))];
  const waiting = waiters.length > 0 ? `\nWaiting for it: ${showList(waiters)}` : '';
  return new StartupError(code, `Startup failed in ${names.join(' and in ')} (${why}).${waiting}`, {
    task: names[0],
    fix,
  });
}

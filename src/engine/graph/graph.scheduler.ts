import type { Task } from '../tasks/task.js';
import type { TaskRecord } from '../tasks/task.record.js';
import type { TaskRun } from '../tasks/task.run.js';
import type { TaskRunner } from '../tasks/task.runner.js';
import { TIME } from '../time/timings.js';
import { reachable } from './graph.cycles.js';
import { ReadySteps, Step } from './graph.step.js';

export interface ScheduleOptions {
  /** How many tasks may run at once. Default: any number. */
  readonly concurrency?: number;
  /** Once it aborts no more tasks begin, and the plan rejects with its reason. */
  readonly halt?: AbortSignal;
  /** Run everything whatever fails, rather than ending at the first failure. */
  readonly keepGoing?: boolean;
  /** The timeout of a task that has none of its own, asked when the task begins. */
  readonly timeout?: (step: Step) => number | undefined;
  /** This is asked before each step, and before the plan ends. The plan waits for a promise that it returns. */
  readonly pause?: () => Promise<void> | undefined;
  /** Names who waits for the plan, in the warning about a slow task. Default: startup or shutdown. */
  readonly caller?: string;
}

/** Runs each step of a plan once all that it follows are done. Returns the runs that failed. */
export function schedule(
  runner: TaskRunner,
  steps: readonly Step[],
  { concurrency = Infinity, halt, keepGoing, timeout, pause, caller }: ScheduleOptions = {},
): Promise<TaskRun[]> {
  return new Promise((resolve, reject) => {
    const ready = new ReadySteps(steps);
    for (const step of steps) if (step.waiting === 0) step.after = runner.latest;
    const active = new Set<TaskRun>();
    const failures: TaskRun[] = [];
    let advancing = false;
    /** The task that last held the thread or the last free place. */
    let obstacle: TaskRecord | undefined;

    const stopped = (): boolean => halt?.aborted === true || (failures.length > 0 && !keepGoing);

    const release = (step: Step, after: TaskRecord | undefined): void => {
      for (const next of step.next) next.after = later(next.after, after);
      ready.release(step);
    };

    const begin = (step: Step): void => {
      const after = later(step.after, obstacle);
      const options = { after, timeout: step.task && timeout?.(step) };
      let over = false;
      const onEnd = (run: TaskRun): void => {
        over = true;
        const record = run.task.unlisted ? after : run.record;
        const blocked = advancing
          ? run.record.durationMs >= TIME.blocking
          : active.size >= concurrency;
        if (blocked) obstacle = record;
        active.delete(run);
        if (!run.passed) failures.push(run);
        release(step, record);
        advance();
      };
      const run = step.task && runner.start(step.task, options, onEnd);
      if (!run) return release(step, step.after);
      if (over) return;
      active.add(run);
      run.waiters = () => {
        const names = waitersOf(step);
        return names.length === 0 && caller ? [caller] : names;
      };
    };

    // This is a loop rather than recursion, so that a long chain of plain callbacks needs no stack.
    const advance = (): void => {
      if (advancing) return;
      advancing = true;
      for (;;) {
        const paused = pause?.();
        if (paused) return void paused.then(resume);
        const step = active.size < concurrency && !stopped() && ready.take();
        if (!step) break;
        begin(step);
      }
      obstacle = undefined;

      if (halt?.aborted) return reject(halt.reason);
      if (stopped()) {
        const reason = new DOMException(`${failures[0].task.name} failed`, 'AbortError');
        resolve([failures[0]]);
        // A run that another plan has joined is still wanted.
        return active.forEach((run) => run.listeners.length === 1 && run.cancel(reason));
      }
      if (active.size === 0) resolve(failures);
      advancing = false;
    };
    const resume = (): void => {
      advancing = false;
      advance();
    };
    advance();
  });
}

/** Runs one task by itself. */
export async function runTask(runner: TaskRunner, task: Task, timeout?: number): Promise<void> {
  await schedule(runner, [new Step(task)], { timeout: () => timeout });
}

function later(a: TaskRecord | undefined, b: TaskRecord | undefined): TaskRecord | undefined {
  return a && b && a.startMs + a.durationMs > b.startMs + b.durationMs ? a : (b ?? a);
}

function waitersOf(step: Step): string[] {
  const isNamed = (other: Step): boolean => other.task !== undefined && !other.task.unlisted;
  const ahead = reachable(step.next, (other) => (isNamed(other) ? [] : other.next));
  return [...ahead].filter(isNamed).map((other) => other.task!.name);
}

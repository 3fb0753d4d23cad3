import type { Task } from '../tasks/task.js';
import type { TaskRecord } from '../tasks/task.record.js';

/** A node of a plan. One without a task only joins its predecessors. A plan can be run once. */
export class Step {
  readonly next: Step[] = [];
  /** How many steps it still waits for. */
  waiting = 0;
  /** The task whose end let it begin. */
  after: TaskRecord | undefined;
  /** The turn that it runs in, if it takes turns. */
  turn: number | undefined;
  /** Of the steps that are free to begin, the lowest goes first. */
  rank = -1;

  constructor(readonly task?: Task) {}

  waitFor(earlier: Step | undefined): void {
    if (!earlier) return;
    earlier.next.push(this);
    this.waiting++;
  }
}

/** The steps of a plan that wait for nothing any more. */
export class ReadySteps {
  private readonly steps: Step[] = [];

  constructor(plan: readonly Step[]) {
    for (const step of plan) if (step.waiting === 0) this.add(step);
  }

  take(): Step | undefined {
    return this.steps.shift();
  }

  /** Marks `step` as done, which frees the steps that waited only for it. */
  release(step: Step): void {
    for (const next of step.next) if (--next.waiting === 0) this.add(next);
  }

  private add(step: Step): void {
    this.steps.splice(this.steps.findLastIndex(({ rank }) => rank <= step.rank) + 1, 0, step);
  }
}

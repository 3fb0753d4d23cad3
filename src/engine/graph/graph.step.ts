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
  /** Of the steps that are free to begin, those without one go first, then the lowest. */
  rank: number | undefined;

  constructor(readonly task?: Task) {}

  follow(earlier: Step | undefined): void {
    if (!earlier) return;
    earlier.next.push(this);
    this.waiting++;
  }
}

/** The steps of a plan that wait for nothing any more. */
export class ReadySteps {
  private readonly unranked = { steps: [] as Step[], taken: 0 };
  private readonly ranked = { steps: [] as Step[], taken: 0 };

  constructor(plan: readonly Step[]) {
    for (const step of plan) if (step.waiting === 0) this.add(step);
  }

  take(): Step | undefined {
    const queue = this.unranked.taken < this.unranked.steps.length ? this.unranked : this.ranked;
    return queue.taken < queue.steps.length ? queue.steps[queue.taken++] : undefined;
  }

  /** Says that `step` is done. */
  release(step: Step): void {
    for (const next of step.next) if (--next.waiting === 0) this.add(next);
  }

  private add(step: Step): void {
    if (step.rank === undefined) return void this.unranked.steps.push(step);
    const { steps, taken } = this.ranked;
    let [low, high] = [taken, steps.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (steps[middle].rank! < step.rank) low = middle + 1;
      else high = middle;
    }
    steps.splice(low, 0, step);
  }
}

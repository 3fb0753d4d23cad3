import type { TaskRun } from './task.run.js';

const PERIOD = 5000;

/** Reports each run every five seconds from its start, on one timer for all of them. */
export class TaskWatchdog {
  private readonly dueAt = new Map<TaskRun, number>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly now: () => number,
    private readonly onSlow: (run: TaskRun, elapsed: number) => void,
  ) {}

  watch(run: TaskRun): void {
    if (this.dueAt.has(run)) return;
    const due = run.record.startMs + PERIOD;
    this.dueAt.set(run, due);
    if (!this.timer) this.wakeAt(due);
  }

  forget(run: TaskRun): void {
    if (!this.dueAt.delete(run) || this.dueAt.size > 0) return;
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  /** The timer keeps the process alive: a promise that never settles must not end it in silence. */
  private wakeAt(time: number): void {
    this.timer = setTimeout(() => this.report(time), Math.max(0, time - this.now()));
  }

  private report(time: number): void {
    const now = Math.max(time, this.now());
    let next = Infinity;
    for (let [run, due] of this.dueAt) {
      if (due <= now) {
        due += Math.floor((now - due) / PERIOD) * PERIOD;
        this.onSlow(run, due - run.record.startMs);
        this.dueAt.set(run, (due += PERIOD));
      }
      next = Math.min(next, due);
    }
    this.wakeAt(next);
  }
}

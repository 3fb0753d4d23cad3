import type { TaskRun } from './task.run.js';

const PERIOD = 5000;
/** A supervisor may soon kill the process, so a slow drain is reported sooner. */
const FIRST_IN_DRAIN = 1000;

/** Reports each run every five seconds from its start, on one timer for all of them. */
export class TaskWatchdog {
  private readonly dueAt = new Map<TaskRun, number>();
  private timer: NodeJS.Timeout | undefined;
  private wakesAt = Infinity;

  constructor(
    private readonly firstAfter: number,
    private readonly now: () => number,
    private readonly onSlow: (run: TaskRun, elapsed: number) => void,
  ) {}

  watch(run: TaskRun): void {
    if (this.dueAt.has(run)) return;
    const due = run.record.startMs + this.firstFor(run);
    this.dueAt.set(run, due);
    if (due < this.wakesAt) this.wakeAt(due);
    else if (!run.task.letsProcessExit) this.timer?.ref();
  }

  forget(run: TaskRun): void {
    if (!this.dueAt.delete(run)) return;
    if (this.dueAt.size > 0) return this.unrefIfAllowed();
    clearTimeout(this.timer);
    this.wakesAt = Infinity;
  }

  private firstFor({ task }: TaskRun): number {
    return task.stage === 'drain' ? FIRST_IN_DRAIN : this.firstAfter;
  }

  /** The timer keeps the process alive: a promise that never settles must not end it in silence. */
  private wakeAt(time: number): void {
    clearTimeout(this.timer);
    this.wakesAt = time;
    this.timer = setTimeout(() => this.report(time), Math.max(0, time - this.now()));
    this.unrefIfAllowed();
  }

  private unrefIfAllowed(): void {
    for (const { task } of this.dueAt.keys()) if (!task.letsProcessExit) return;
    this.timer?.unref();
  }

  private report(time: number): void {
    const now = Math.max(time, this.now());
    let next = Infinity;
    for (let [run, due] of this.dueAt) {
      if (due <= now) {
        const { startMs } = run.record;
        const periods = Math.floor(Math.round(now - startMs) / PERIOD);
        this.onSlow(run, periods * PERIOD || this.firstFor(run));
        this.dueAt.set(run, (due = startMs + (periods + 1) * PERIOD));
      }
      next = Math.min(next, due);
    }
    this.wakeAt(next);
  }
}

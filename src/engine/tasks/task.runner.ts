import { setMaxListeners } from 'node:events';
import { redact } from '../errors/error.text.js';
import { problemOf } from '../errors/startup.error.js';
import { followersOf } from './signal.followers.js';
import type { TaskAttempt } from './task.attempt.js';
import type { Task } from './task.js';
import { hasFailed, isTeardown, type TaskRecord } from './task.record.js';
import { TaskRun, type RunHost } from './task.run.js';
import { isTraced, trace } from './task.tracing.js';
import { TaskWatchdog } from './task.watchdog.js';

export interface TaskObserver {
  /** Must call `begin`, which begins a task that the report lists. */
  around?(run: TaskRun, begin: () => void): void;
  onSlow?(run: TaskRun, elapsed: number): void;
  onRetry?(run: TaskRun, pause: number): void;
  onEnd?(run: TaskRun): void;
  onLateSuccess?(run: TaskRun): void;
}

export interface RunOptions {
  /** The task whose end let this one begin. */
  readonly after?: TaskRecord;
  /** Used if the task has no timeout of its own. */
  readonly timeout?: number;
}

const LATE_RECORDS = 10_000;

/** Runs every task of one app, and keeps their records. */
export class TaskRunner implements RunHost {
  readonly records: TaskRecord[] = [];
  readonly observers: TaskObserver[] = [];
  /** The listed task of startup that ended last. The next task follows it on the critical path. */
  latest: TaskRecord | undefined;
  limit: number | undefined;
  private recordLimit = Infinity;
  private origin = performance.now();
  private readonly controller = new AbortController();
  /** Runs that have returned a promise. Most never do, and are only ever in `calling`. */
  private readonly pending = new Map<Task, TaskRun>();
  private readonly calling: TaskRun[] = [];
  private readonly followers = followersOf(this.signal);
  private readonly watchdog: TaskWatchdog;

  /** `slowAfter` is how long a task runs before it is first reported as slow. */
  constructor(slowAfter = 5000) {
    this.watchdog = new TaskWatchdog(
      slowAfter,
      () => this.now(),
      (run, elapsed) => this.observers.forEach((observer) => observer.onSlow?.(run, elapsed)),
    );
    setMaxListeners(0, this.signal);
  }

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  /** The runs in progress, apart from shutdown's own. */
  get work(): TaskRun[] {
    return this.running.filter(({ task }) => !isTeardown(task.stage));
  }

  startClock(): void {
    this.origin = performance.now();
  }

  /** Startup is over. A process may run tasks for months, so from here on records are bounded. */
  boundRecords(): void {
    this.recordLimit = this.records.length + LATE_RECORDS;
  }

  now(): number {
    return performance.now() - this.origin;
  }

  /**
   * Runs `task`, or joins the run that is in progress. `onEnd` may be called before this returns.
   * Returns `undefined`, and never calls `onEnd`, if the task is not due.
   */
  start(task: Task, options: RunOptions, onEnd: (run: TaskRun) => void): TaskRun | undefined {
    const current = this.pending.get(task);
    current?.listeners.push(onEnd);
    if (current) return current;

    let call = task.run;
    try {
      if (task.isDue ? !task.isDue() : task.completed) return undefined;
    } catch (error) {
      call = () => Promise.reject(error);
    }
    const record: TaskRecord = {
      name: redact(task.name),
      stage: task.stage,
      status: undefined,
      startMs: this.now(),
      durationMs: 0,
      attempts: 0,
      error: undefined,
      blockedMs: undefined,
      component: this.isStarting && !task.unlisted ? task.component : undefined,
      after: this.isStarting ? options.after : undefined,
    };
    const run = new TaskRun(task, record, task.settings?.timeout ?? options.timeout, this, [onEnd]);
    if (!task.unlisted) this.keep(record);
    this.calling.push(run);
    if (task.unlisted) run.begin(call);
    else this.observed(run, () => run.begin(call))();
    this.calling.pop();
    return run;
  }

  /** Runs `task` in the background. Shutdown waits for it. */
  spawn(task: Task): void {
    this.start(task, { after: this.latest }, () => {});
  }

  /** Resolves when none of the runs that `matches` is left, later ones included. */
  async idle(matches: (run: TaskRun) => boolean = () => true): Promise<void> {
    for (let runs; (runs = this.work.filter(matches)).length > 0;) {
      await Promise.all(runs.map((run) => new Promise((resolve) => run.listeners.push(resolve))));
    }
  }

  /** Aborts `signal`, and with it the signal of every task but shutdown's own. */
  abort(): void {
    if (this.signal.aborted) return;
    const { work } = this;
    this.controller.abort();
    for (const run of work) run.cancel(this.signal.reason);
    this.followers.abort(this.signal.reason);
  }

  /** Stops waiting for any task, because `timeout` is over. Later tasks are still called. */
  expire(timeout: number): void {
    this.limit = 0;
    for (const run of this.running) run.cut(timeout);
  }

  signalFor(attempt: TaskAttempt): AbortSignal {
    if (isTeardown(attempt.stage)) return attempt.signal;
    if (!this.signal.aborted) return this.followers.add(attempt);
    attempt.abort(this.signal.reason);
    return attempt.signal;
  }

  onPending(run: TaskRun): void {
    run.record.blockedMs ??= this.now() - run.record.startMs;
    this.pending.set(run.task, run);
    if (!run.task.mayRunLong && run.task.stage !== 'background') this.watchdog.watch(run);
  }

  onRetry(run: TaskRun, pause: number): void {
    for (const observer of this.observers) observer.onRetry?.(run, pause);
  }

  onLateSuccess(run: TaskRun): void {
    for (const observer of this.observers) observer.onLateSuccess?.(run);
  }

  onEnd(run: TaskRun): void {
    const { task, record } = run;
    if (this.pending.delete(task)) this.watchdog.forget(run);
    if (task.stage !== 'background') {
      const failed = hasFailed(record);
      if (task.unlisted && failed) this.keep(record);
      if ((!task.unlisted || failed) && this.isStarting) this.latest = record;
    }
    if (record.error !== undefined && !this.isStarting) this.keepOnlyText(record);
    this.observers.forEach((observer) => observer.onEnd?.(run));
    run.listeners.forEach((listener) => listener(run));
  }

  private observed(run: TaskRun, begin: () => void): () => void {
    return this.observers.reduce(
      (inner, observer) => (observer.around ? () => observer.around!(run, inner) : inner),
      isTraced() ? () => trace(run, begin) : begin,
    );
  }

  get running(): TaskRun[] {
    const all = new Set([...this.pending.values(), ...this.calling]);
    return [...all].filter(({ record }) => record.status === undefined);
  }

  private get isStarting(): boolean {
    return this.recordLimit === Infinity;
  }

  /** An error holds its stack, and so the objects whose methods threw it. */
  private keepOnlyText(record: TaskRecord): void {
    const index = this.records.lastIndexOf(record);
    if (index >= 0) this.records[index] = { ...record, error: problemOf(record.error) };
  }

  keep(record: TaskRecord): void {
    if (this.records.length < this.recordLimit || this.signal.aborted) this.records.push(record);
  }
}

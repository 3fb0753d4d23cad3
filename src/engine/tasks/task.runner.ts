import { EventEmitter } from 'node:events';
import { redact } from '../errors/error.text.js';
import { problemOf } from '../errors/startup.error.js';
import { watchForStall } from '../time/stall.watch.js';
import { TIME } from '../time/timings.js';
import { AppSignal } from './app.signal.js';
import { isAwaitedWork, type Task } from './task.js';
import { hasFailed, type TaskRecord, type TaskStage } from './task.record.js';
import { isUnsubscribed } from './task.result.js';
import { TaskRun, type RunHost } from './task.run.js';
import { isTraced, trace } from './task.tracing.js';

interface Events {
  slow: [run: TaskRun, elapsed: number];
  retry: [run: TaskRun, pause: number];
  end: [run: TaskRun];
  /** The promise of this callback has resolved to an Observable, which nobody subscribes to. */
  unsubscribed: [name: string];
  /** A callback has succeeded after the runner gave up on it. */
  lateSuccess: [run: TaskRun, hasSpentSignal: boolean];
}

export interface RunOptions {
  /** The task whose end let this one begin. */
  readonly after?: TaskRecord;
  /** The timeout to use if the task has none of its own. */
  readonly timeout?: number;
}

const LATE_RECORDS = 10_000;

/** Runs every task of one app, and keeps their records. */
export class TaskRunner extends EventEmitter<Events> implements RunHost {
  readonly records: TaskRecord[] = [];
  /** The listed task of startup that ended last. The next task follows it on the critical path. */
  latest: TaskRecord | undefined;
  /** Says when startup ended. It is unset until `init()` or `listen()` is called. */
  startup: { readonly endedAt?: number } | undefined;
  /** Once `shutdown.timeout` is over, this is 0, and it takes the place of every task's timeout. */
  limit: number | undefined;
  private recordLimit = Infinity;
  private origin = performance.now();
  private readonly controller = new AppSignal();
  /** Runs that have returned a promise. Most never do, and are only ever in `calling`. */
  private readonly pending = new Map<Task, { run: TaskRun; stopWatching?: () => void }>();
  /** How many of the pending runs are `work`. */
  private pendingWork = 0;
  private readonly calling: TaskRun[] = [];

  constructor(
    /** How long a task runs before it is first reported as slow. */
    private readonly slowAfter: number = TIME.slow,
    /** Wraps the beginning of each task that the report lists. It must call `begin`. */
    private readonly around = (_run: TaskRun, begin: () => void): void => begin(),
  ) {
    super();
  }

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  /** The runs in progress, apart from shutdown's own and from retries in the background. */
  get work(): TaskRun[] {
    return this.running.filter(({ task }) => isAwaitedWork(task));
  }

  /** Whether any of `work` has returned a promise that is still pending. */
  get hasWork(): boolean {
    return this.pendingWork > 0;
  }

  beginStartup(): void {
    this.origin = performance.now();
    this.startup = {};
  }

  /** A process may run tasks for months, so from here on records are bounded. */
  endStartup(): void {
    if (!this.startup || !this.isStarting) return;
    this.startup = { endedAt: this.now() };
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
    const current = this.pending.get(task)?.run;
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
      rank: task.rank,
      isCoordinated: task.isCoordinated,
      component: this.isStarting && !task.unlisted ? task.component : undefined,
      after: this.isStarting ? options.after : undefined,
    };
    const run = new TaskRun(task, record, task.settings?.timeout ?? options.timeout, this, [onEnd]);
    if (!task.unlisted && !task.isBackgroundRetry) this.keep(record);
    this.calling.push(run);
    const begin = (): void => run.begin(call);
    if (task.unlisted) begin();
    else this.around(run, isTraced() ? () => trace(run, begin) : begin);
    this.calling.pop();
    return run;
  }

  /** Records a callback that is switched off. */
  skip(name: string, stage: TaskStage): void {
    const times = { startMs: this.now(), durationMs: 0, attempts: 0 };
    this.keep({ name: redact(name), stage, status: 'skipped', ...times });
  }

  /** Runs `task` in the background. Shutdown waits for it. */
  spawn(task: Task, onEnd: (run: TaskRun) => void = () => {}): void {
    this.start(task, { after: this.latest }, onEnd);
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
    for (const run of work) {
      run.cancel(this.signal.reason);
      // A dependency that may be down must not hold up shutdown.
      if (run.task.isSupervised) run.stopWaitingAfter(TIME.grace);
    }
  }

  /** Stops waiting for any task, because `timeout` is over. Later tasks are still called. */
  expire(timeout: number): void {
    this.limit = 0;
    for (const run of this.running) if (!run.task.onlyWaits) run.stopWaiting(timeout);
  }

  combineWithAppSignal(own: AbortSignal): AbortSignal {
    return this.controller.combineWith(own);
  }

  /** Subscribing now could hang an app whose callback returns an endless one, so it is only named. */
  checkResult(name: string, value: unknown): void {
    if (isUnsubscribed(value)) this.emit('unsubscribed', name);
  }

  onPending(run: TaskRun): void {
    const { task, record } = run;
    if (this.pending.has(task)) return;
    if (isAwaitedWork(task)) this.pendingWork++;
    record.blockedMs = this.now() - record.startMs;
    const isWatched = !task.mayRunLong && task.stage !== 'background' && !task.isBackgroundRetry;
    this.pending.set(task, { run, stopWatching: isWatched ? this.watch(run) : undefined });
  }

  onEnd(run: TaskRun): void {
    const { task, record } = run;
    this.pending.get(task)?.stopWatching?.();
    if (this.pending.delete(task) && isAwaitedWork(task)) this.pendingWork--;
    if (task.stage !== 'background' && !task.isBackgroundRetry) {
      const failed = hasFailed(record);
      if (task.unlisted && failed) this.keep(record);
      if ((!task.unlisted || failed) && this.isStarting) this.latest = record;
    }
    if (record.error !== undefined && !this.isStarting && !task.isBackgroundRetry)
      this.keepOnlyText(record);
    this.emit('end', run);
    run.listeners.forEach((listener) => listener(run));
  }

  private watch(run: TaskRun): () => void {
    return watchForStall({
      slowAfter: run.task.stage === 'drain' ? TIME.slowDrain : this.slowAfter,
      onSlow: (elapsed) => this.emit('slow', run, elapsed),
      keepsProcessAlive: !run.task.letsProcessExit,
    });
  }

  get running(): TaskRun[] {
    const all = new Set([...[...this.pending.values()].map(({ run }) => run), ...this.calling]);
    return [...all].filter(({ record }) => record.status === undefined);
  }

  private get isStarting(): boolean {
    return this.recordLimit === Infinity;
  }

  /**
   * Replaces a record's error with its text, because an error keeps alive the objects that threw
   * it.
   */
  private keepOnlyText(record: TaskRecord): void {
    const index = this.records.lastIndexOf(record);
    if (index >= 0) this.records[index] = { ...record, error: problemOf(record.error) };
  }

  private keep(record: TaskRecord): void {
    if (this.records.length < this.recordLimit || this.signal.aborted) this.records.push(record);
  }
}

/** How a task ended. `skipped`: switched off, or already done under its `once` key. */
export type TaskStatus = 'ok' | 'failed' | 'timed-out' | 'cancelled' | 'skipped';

/** The part of startup or shutdown that a task belongs to. `docs/sequence.md` places each. */
export type TaskStage =
  | 'init'
  | 'singletons'
  | 'events'
  | 'context'
  | 'checks'
  | 'bootstrap'
  | 'start'
  | 'runners'
  | 'listen'
  | 'intake'
  | 'background'
  | 'closing'
  | 'drain'
  | 'stop'
  | 'destroy'
  | 'shutdown';

/**
 * One task, as the report and the tracing channel show it.
 *
 * @example
 * const retried = startup.report().tasks.filter((task) => task.attempts > 1);
 */
export interface TaskReport {
  /** `Class.method`, unless the `name` option is set. */
  name: string;
  /** The part of startup or shutdown that it ran in. */
  stage: TaskStage;
  /** How it ended. */
  status: TaskStatus;
  /** Since startup began. */
  startMs: number;
  /** All attempts and the pauses between them. */
  durationMs: number;
  /** 1 unless it was retried, and 0 if it was switched off. */
  attempts: number;
}

/** What the runner keeps of a task. The log, the report and the waterfall all read these. */
export interface TaskRecord extends Omit<TaskReport, 'status'> {
  /** How the task ended. It is unset while the task runs. */
  status: TaskStatus | undefined;
  /** What the task's last attempt threw. */
  error?: unknown;
  /** How long its first call held the thread, if that returned a promise. */
  blockedMs?: number;
  /** The task's component. It is recorded only during startup, so that records hold no provider. */
  readonly component?: object;
  /** This field and the next are copied from the task. */
  readonly rank?: number;
  readonly isCoordinated?: boolean;
  /** The task whose end let this one begin. */
  readonly after?: TaskRecord;
}

/** How one run of a task has ended. */
export interface TaskOutcome {
  readonly record: TaskRecord;
  /** The time limit that it overran, if that is how its last attempt ended. */
  readonly overran: number | undefined;
}

const TEARDOWN = new Set<TaskStage>(['closing', 'drain', 'stop', 'destroy', 'shutdown']);

/** Shutdown's work is never cancelled, and its failure stops nothing else. */
export function isTeardown(stage: TaskStage): boolean {
  return TEARDOWN.has(stage);
}

export function hasFailed({ status }: TaskRecord): boolean {
  return status === 'failed' || status === 'timed-out';
}

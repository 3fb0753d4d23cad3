import type { TaskContext, TaskSettings } from './task.options.js';
import { isTeardown, type TaskStage } from './task.record.js';

/** A task returns this to say that it found nothing to do. */
export const SKIPPED = Symbol('skipped');

/** One callback of any kind, described so that the runner needs to know nothing else about it. */
export interface Task {
  readonly name: string;
  readonly stage: TaskStage;
  /** May return a promise or an Observable. */
  readonly run: (context: TaskContext) => unknown;
  readonly settings?: TaskSettings;
  /** Whether to run when its turn comes. Default: unless it is `completed`. */
  readonly isDue?: () => boolean;
  /** Whether an error is one that no retry can mend. */
  readonly isFinal?: (error: unknown) => boolean;
  /** Called on success, even one that comes after the runner has given up on it. */
  readonly onSuccess?: () => void;
  /** Says what it is waiting for, when it is slow or cut. */
  readonly detail?: () => string | undefined;
  /** Sentences that the log adds when it is slow or cut. */
  readonly explain?: () => string;
  /** Nest's code, or a Nest hook: callers get its error unchanged. */
  readonly native?: boolean;
  /** Left out of the report unless it fails: housekeeping, or work that recurs without bound. */
  readonly unlisted?: boolean;
  /** Meant to take long, so never reported as slow. */
  readonly patient?: boolean;
  /** Waiting for it does not keep the process alive. */
  readonly isWeak?: boolean;
  /** Whatever the planner wants to find it by. */
  readonly owner?: object;
  /** Set by the runner: it succeeded, or it failed in a way that stops nothing. */
  completed?: boolean;
}

/** Whether a failure of this task is logged and passed, rather than thrown. */
export function isTolerated({ stage, settings }: Task): boolean {
  return settings?.optional === true || stage === 'background' || isTeardown(stage);
}

/** Work of the package's own, to be put among users' tasks. */
export function chore(name: string, stage: TaskStage, run: Task['run']): Task {
  return { name, stage, run, unlisted: true };
}

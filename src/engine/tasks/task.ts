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
  /** Its error reaches the caller unchanged. Set for Nest's code and Nest's hooks. */
  readonly rethrowsAsIs?: boolean;
  /** Left out of the report unless it fails: housekeeping, or work that recurs without bound. */
  readonly unlisted?: boolean;
  /** Meant to take long, so never reported as slow. */
  readonly mayRunLong?: boolean;
  /** Whether what it waits for now is no reason to report it as slow. */
  readonly isQuiet?: () => boolean;
  /** Waiting for it does not keep the process alive. */
  readonly letsProcessExit?: boolean;
  /** The provider's component, if it is a provider's callback. */
  readonly component?: object;
  /** Its lifecycle phase, or its order as a runner. Only the report reads it. */
  rank?: number;
  /** Whether it has `once` or `exclusive`. */
  readonly isCoordinated?: boolean;
  /** Set by the runner: it succeeded, or it failed in a way that stops nothing. */
  completed?: boolean;
}

/** Whether a failure of this task is only logged, and not thrown. */
export function isOnlyLogged({ stage, settings }: Task): boolean {
  return settings?.optional === true || stage === 'background' || isTeardown(stage);
}

/** A task of the package's own. The report lists it only if it fails. */
export function internalTask(name: string, stage: TaskStage, run: Task['run']): Task {
  return { name, stage, run, unlisted: true };
}

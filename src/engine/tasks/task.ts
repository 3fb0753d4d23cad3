import type { TaskContext, TaskSettings } from './task.options.js';
import { isTeardown, type TaskOutcome, type TaskStage } from './task.record.js';

/** A task returns this to say that it found nothing to do. */
export const SKIPPED = Symbol('skipped');

/** One callback of any kind, described so that the runner needs to know nothing else about it. */
export interface Task {
  readonly name: string;
  readonly stage: TaskStage;
  /** The callback itself. It may return a promise or an Observable. */
  readonly run: (context: TaskContext) => unknown;
  readonly settings?: TaskSettings;
  /** Whether to run when its turn comes. Default: unless it is `completed`. */
  readonly isDue?: () => boolean;
  /** Whether an error is one that no retry can mend. */
  readonly isFinal?: (error: unknown) => boolean;
  /**
   * The runner calls this at each success, even one that comes after a timeout. `hasSpentSignal`
   * says that the attempt had taken its signal, and that the timeout has aborted that.
   */
  readonly onSuccess?: (hasSpentSignal: boolean) => void;
  /** The runner calls this before each attempt. `attempt` aborts the signal that the attempt is given. */
  readonly onAttempt?: (attempt: AbortController) => void;
  /** The runner calls this when the last attempt is over, before anything that waits for it goes on. */
  readonly onEnd?: (outcome: TaskOutcome) => void;
  /**
   * Whether an attempt that had timed out has succeeded since, so that no other should follow. A
   * task that opens something has this, because another attempt would open that again.
   */
  readonly hasSucceededLate?: () => boolean;
  /** Whether its component has a supervisor, which logs and publishes its failures. */
  readonly isSupervised?: boolean;
  /** Whether it is a supervisor's retry. Only that supervisor waits for it, and no record is kept. */
  readonly isBackgroundRetry?: boolean;
  /** Whether it is a listener of `TaskFailedEvent`, whose own failure must not publish another. */
  readonly isFailureListener?: boolean;
  /** Whether it only waits for other tasks. It ends when they do, so no deadline has to cut it. */
  readonly onlyWaits?: boolean;
  /** Says what it is waiting for, when it is slow or cut. */
  readonly detail?: () => string | undefined;
  /** Names the work that it is waiting for, such as routes. */
  readonly unfinished?: () => string[];
  /** Sentences that the log adds when it is slow or cut. */
  readonly explain?: () => string;
  /** Follows "Try:" in its error, which is then one of ours even with `rethrowsAsIs`. */
  readonly fix?: string;
  /** Whether its error reaches the caller unchanged, as those of Nest's code and hooks must. */
  readonly rethrowsAsIs?: boolean;
  /** Whether the report lists it only if it fails. That suits work that recurs without bound. */
  readonly unlisted?: boolean;
  /** Whether it is meant to take long, and so is never reported as slow. */
  readonly mayRunLong?: boolean;
  /** Whether what it waits for now is no reason to report it as slow. */
  readonly isQuiet?: () => boolean;
  /** Whether the process may end by itself while this task is waited for. */
  readonly letsProcessExit?: boolean;
  /** The provider's component, if it is a provider's callback. */
  readonly component?: object;
  /** Whether it was given the whole app, so that no provider may be closed while it runs. */
  readonly mayUseAnyProvider?: boolean;
  /** Its lifecycle phase, or its order as a runner. Only the report reads it. */
  rank?: number;
  /** Whether it has `once` or `exclusive`. */
  readonly isCoordinated?: boolean;
  /**
   * The runner sets this when the task has succeeded, or has failed in a way that stops nothing.
   */
  completed?: boolean;
}

/** Whether a failure of this task is only logged, and not thrown. */
export function isOnlyLogged({ stage, settings }: Task): boolean {
  return settings?.optional === true || stage === 'background' || isTeardown(stage);
}

/** Whether shutdown, and the end of a job, wait for this task. */
export function isAwaitedWork({ stage, isBackgroundRetry }: Task): boolean {
  return !isTeardown(stage) && !isBackgroundRetry;
}

/** A task of the package's own. The report lists it only if it fails. */
export function internalTask(name: string, stage: TaskStage, run: Task['run']): Task {
  return { name, stage, run, unlisted: true };
}

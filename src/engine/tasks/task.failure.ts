import { showDuration } from '../errors/error.text.js';
import { StartupError } from '../errors/startup.error.js';
import { isTeardown, type TaskOutcome, type TaskStage } from './task.record.js';
import type { TaskRun } from './task.run.js';

/** Says how a run failed, as in ` (timed out after 5 s, 4 attempts)`. A plain failure gives ''. */
export function circumstancesOf({ overran, lastDetail, record }: TaskRun): string {
  const hadNoTime = overran === 0 && isTeardown(record.stage);
  const notes = [
    overran !== undefined &&
      (hadNoTime ? 'no time was left to wait for it' : `timed out after ${showDuration(overran)}`),
    overran !== undefined && lastDetail,
    record.attempts > 1 && `${record.attempts} attempts`,
  ].filter(Boolean);
  return notes.length > 0 ? ` (${notes.join(', ')})` : '';
}

/** Returns what a failed task threw, or an error of ours if it timed out. */
export function errorOf({ record, overran }: TaskOutcome): unknown {
  if (overran === undefined) return record.error;
  const { name: task } = record;
  return new StartupError('TASK_TIMEOUT', `${task} timed out after ${showDuration(overran)}.`, {
    task,
    fix: `find what it was waiting for, or ${raiseLimitOf(record.stage)}.`,
  });
}

/** The error for a run that failed. `activity` is what failed with it, such as `Startup`. */
export function failureOf(run: TaskRun, activity: string): StartupError {
  const { name: task, error: cause } = run.record;
  const what = `${activity} failed in ${task}${circumstancesOf(run)}.`;
  const orOptional =
    run.task.settings && !isTeardown(run.task.stage) && !run.task.isSupervised
      ? ', or mark it { optional: true } if the app can start without it.'
      : '.';
  if (run.overran !== undefined) {
    const fix = `${raiseLimitOf(run.task.stage)}${orOptional}`;
    return new StartupError('TASK_TIMEOUT', what, { task, cause, fix });
  }
  const { code, fix } =
    cause instanceof StartupError
      ? cause
      : { code: 'TASK_FAILED' as const, fix: run.task.fix ?? `fix the cause${orOptional}` };
  return new StartupError(code, what, { task, cause, fix });
}

/** A component's own `timeout` is only for its start. */
function raiseLimitOf(stage: TaskStage): string {
  if (stage !== 'stop') return 'raise its timeout';
  return 'raise "shutdown.phaseTimeout", or "shutdown.drainTimeout" for intake at shutdown';
}

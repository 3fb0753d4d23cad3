import { showDuration, showList, stacksOf } from '../engine/errors/error.text.js';
import { problemOf } from '../engine/errors/startup.error.js';
import { oncePer } from '../engine/once.per.js';
import { circumstancesOf } from '../engine/tasks/task.failure.js';
import { isOnlyLogged } from '../engine/tasks/task.js';
import { isTeardown } from '../engine/tasks/task.record.js';
import { isAbort } from '../engine/tasks/task.result.js';
import type { TaskRun } from '../engine/tasks/task.run.js';
import type { TaskRunner } from '../engine/tasks/task.runner.js';
import type { NestHost } from '../nest/nest.host.js';
import { logger } from '../nest/startup.logger.js';

const limitWasLogged = new WeakSet<TaskRun>();

/** Logs what no caller will be told: slow work, retries, and failures that stop nothing. */
export function logTasks(runner: TaskRunner, host: NestHost): void {
  let hasOffered = false;
  const offerExit = (): string => {
    if (hasOffered || host.signal !== 'SIGINT' || !process.stdout.isTTY) return '';
    hasOffered = true;
    return ' Press Ctrl+C again to exit at once.';
  };
  runner
    .on('slow', (run, elapsed) => onSlow(run, elapsed, offerExit))
    .on('retry', onRetry)
    .on('unsubscribed', oncePer(warnOfUnsubscribed))
    .on('lateSuccess', (run, hasSpentSignal) => onLateSuccess(run, hasSpentSignal, runner.signal))
    .on('end', (run) => onEnd(run, runner.signal));
}

function onSlow(run: TaskRun, elapsed: number, offerExit: () => string): void {
  const { task, record, waiters } = run;
  if (task.isQuiet?.()) return;
  const notes = [record.attempts > 1 && `attempt ${record.attempts}`, task.detail?.()];
  const detail = notes.some(Boolean) ? ` (${notes.filter(Boolean).join(', ')})` : '';
  const time = `after ${showDuration(elapsed)}${detail}`;
  const waiting =
    showList(waiters?.() ?? [], 5) || (isTeardown(task.stage) ? 'shutdown' : 'startup');
  // Only the tasks that wait for others' work can be quiet.
  const line = task.isQuiet
    ? `Shutdown is still waiting for the ${task.name} ${time}.`
    : `${task.name} is still running ${time}. Waiting for it: ${waiting}.`;
  logger.warn(`${line}${explanationOf(run)}${task.stage === 'drain' ? offerExit() : ''}`);
}

export function warnOfUnsubscribed(name: string): void {
  logger.warn(
    `${name} is async and has returned an Observable, which nobody subscribes to, so that work does not run. Try: await lastValueFrom() of it, or remove "async".`,
  );
}

function onRetry({ task, record, overran }: TaskRun, pause: number): void {
  const why =
    overran === undefined
      ? problemOf(record.error, { isBrief: true })
      : `timed out after ${showDuration(overran)}`;
  logger.warn(
    `${task.name} failed on attempt ${record.attempts} and is tried again in ${showDuration(pause)}: ${why.replaceAll('\n', ' ')}`,
  );
}

/** The log has called such a task a failure, and may have announced a retry. */
function onLateSuccess(
  { task, record }: TaskRun,
  hasSpentSignal: boolean,
  signal: AbortSignal,
): void {
  if (!task.hasSucceededLate || task.isSupervised || signal.aborted) return;
  const line = `${task.name} has succeeded after its timeout.`;
  const isRetried = record.status === undefined && !task.hasSucceededLate();
  if (!hasSpentSignal || isRetried) return logger.log(line);
  logger.warn(
    `${line} The timeout has aborted its signal, so any loop that obeys that signal has ended. Try: raise its timeout.`,
  );
}

function onEnd(run: TaskRun, signal: AbortSignal): void {
  const { task, record, overran } = run;
  if (record.status === 'ok' || record.status === 'skipped' || task.isSupervised) return;
  const cause = record.error === undefined ? '.' : `: ${problemOf(record.error)}`;
  if (record.status === 'cancelled') {
    if (overran !== undefined) {
      logger.error(`${task.name} was cancelled, but did not end in time. Going on without it.`);
    } else if (record.error !== undefined && !isAbort(record.error, signal)) {
      logger.warn(`${task.name} was cancelled, and ended with an error${cause}`);
    }
  } else if (task.settings?.optional) {
    logger.warn(`${task.name} is optional, and failed${circumstancesOf(run)}${cause}`);
  } else if (isOnlyLogged(task)) {
    const stack = stacksOf(record.error);
    const more = overran === undefined ? '' : explanationOf(run);
    logger.error(`${task.name} failed${circumstancesOf(run)}${cause}${more}`, stack);
  }
}

function explanationOf(run: TaskRun): string {
  const { task, timeout, overran = timeout } = run;
  // Nest itself waits for `onModuleDestroy` without a limit, so the first line about it names ours.
  const hasOurLimit = task.rethrowsAsIs && task.stage === 'destroy' && overran === timeout;
  if (hasOurLimit && timeout !== undefined && !limitWasLogged.has(run)) {
    limitWasLogged.add(run);
    return ` Shutdown goes on without it after ${showDuration(timeout)}; raise "shutdown.phaseTimeout" to wait longer.`;
  }
  const names = run.lastUnfinished ?? task.unfinished?.() ?? [];
  const sentences = [names.length > 0 && `Unfinished: ${showList(names)}.`, task.explain?.()];
  return sentences.map((it) => (it ? ` ${it}` : '')).join('');
}

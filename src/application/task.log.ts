import { fieldOf, showDuration, showList, stackOf } from '../engine/errors/error.text.js';
import { problemOf } from '../engine/errors/startup.error.js';
import { logger } from '../nest/startup.logger.js';
import { circumstancesOf } from '../engine/tasks/task.failure.js';
import { isOnlyLogged } from '../engine/tasks/task.js';
import { isTeardown } from '../engine/tasks/task.record.js';
import type { TaskRun } from '../engine/tasks/task.run.js';
import type { TaskObserver } from '../engine/tasks/task.runner.js';

/** Logs what no caller will be told: slow work, retries, and failures that stop nothing. */
export class TaskLog implements TaskObserver {
  private readonly toldOfLimit = new WeakSet<TaskRun>();

  constructor(private readonly signal: AbortSignal) {}

  onSlow(run: TaskRun, elapsed: number): void {
    const { task, record, waiters } = run;
    if (task.isQuiet?.()) return;
    const notes = [record.attempts > 1 && `attempt ${record.attempts}`, task.detail?.()];
    const detail = notes.some(Boolean) ? ` (${notes.filter(Boolean).join(', ')})` : '';
    const time = `after ${showDuration(elapsed)}${detail}`;
    const waiting =
      showList(waiters?.() ?? [], 5) || (isTeardown(task.stage) ? 'shutdown' : 'startup');
    const line =
      task.stage === 'drain' && task.explain
        ? `Shutdown is still waiting for the ${task.name} ${time}.`
        : `${task.name} is still running ${time}. Waiting for it: ${waiting}.`;
    logger.warn(`${line}${this.explanationOf(run)}`);
  }

  onRetry({ task, record, overran }: TaskRun, pause: number): void {
    const why =
      overran === undefined ? problemOf(record.error) : `timed out after ${showDuration(overran)}`;
    logger.warn(
      `${task.name} failed on attempt ${record.attempts} and is tried again in ${showDuration(pause)}: ${why.replaceAll('\n', ' ')}`,
    );
  }

  onEnd(run: TaskRun): void {
    const { task, record, overran } = run;
    if (record.status === 'ok' || record.status === 'skipped') return;
    const cause = record.error === undefined ? '.' : `: ${problemOf(record.error)}`;
    if (record.status === 'cancelled') {
      if (overran !== undefined) {
        logger.error(`${task.name} was cancelled, but did not end in time. Going on without it.`);
      } else if (record.error !== undefined && !this.isAbort(record.error)) {
        logger.warn(`${task.name} was cancelled, and ended with an error${cause}`);
      }
    } else if (task.settings?.optional) {
      logger.warn(`${task.name} is optional, and failed${circumstancesOf(run)}${cause}`);
    } else if (isOnlyLogged(task)) {
      const stack = stackOf(record.error);
      const more = overran === undefined ? '' : this.explanationOf(run);
      logger.error(`${task.name} failed${circumstancesOf(run)}${cause}${more}`, stack);
    }
  }

  private isAbort(error: unknown): boolean {
    return error === this.signal.reason || fieldOf(error, 'name') === 'AbortError';
  }

  private explanationOf(run: TaskRun): string {
    const { task, timeout, overran = timeout } = run;
    // Nest itself waits for `onModuleDestroy` without a limit, so the first line about it names ours.
    const hasOurLimit = task.rethrowsAsIs && task.stage === 'destroy' && overran === timeout;
    if (hasOurLimit && timeout !== undefined && !this.toldOfLimit.has(run)) {
      this.toldOfLimit.add(run);
      return ` Shutdown goes on without it after ${showDuration(timeout)}; raise "shutdown.phaseTimeout" to wait longer.`;
    }
    const text = task.explain?.();
    return text ? ` ${text}` : '';
  }
}

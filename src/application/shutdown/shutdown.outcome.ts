import { showDuration, showList } from '../../engine/errors/error.text.js';
import { hasFailed, isTeardown } from '../../engine/tasks/task.record.js';
import type { TaskRun } from '../../engine/tasks/task.run.js';
import type { Component } from '../../features/discovery/component.js';

/** Records how a shutdown or a rollback went, for the exit code and the failure message. */
export class ShutdownOutcome {
  /** Whether nothing has failed and nothing has been cut. */
  isClean = true;
  private readonly problems: string[] = [];
  private readonly components = new Set<Component>();

  /** Names the providers that were stopped or destroyed, in the order in which that happened. */
  get undone(): string[] {
    return [...this.components].map(({ name }) => name);
  }

  /** Says what was finished and what was cut. It claims nothing of work that the package cannot see. */
  describe(durationMs: number, finished: readonly string[]): string {
    const sentences = [
      `Shut down in ${showDuration(durationMs)}.`,
      finished.length > 0 && `Finished: ${finished.join(', ')}.`,
      this.problems.length > 0 && `Failed or cut: ${showList(this.problems)}.`,
    ];
    return sentences.filter(Boolean).join(' ');
  }

  add({ task, record, overran, lastUnfinished = [] }: TaskRun): void {
    // A dependency that is still down does not make a stop unclean.
    if (task.isSupervised) return;
    if (overran !== undefined || (isTeardown(task.stage) && hasFailed(record))) {
      this.isClean = false;
      const names = lastUnfinished.length > 0 ? ` (${showList(lastUnfinished, 3)})` : '';
      this.problems.push(task.name + names);
    }
    const undoes = task.component && ['stop', 'destroy', 'shutdown'].includes(task.stage);
    if (undoes && record.status === 'ok') this.components.add(task.component as Component);
  }
}

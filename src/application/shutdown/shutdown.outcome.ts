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

  /** The line that ends a stop by signal. It cannot speak for work that nobody awaits. */
  describe(durationMs: number, finished: readonly string[]): string {
    const work = finished.length > 0 ? ` Finished: ${finished.join(', ')}.` : '';
    const rest =
      this.problems.length > 0
        ? `Failed or cut: ${showList(this.problems)}.`
        : 'No handler or hook was cut.';
    return `Shut down in ${showDuration(durationMs)}.${work} ${rest}`;
  }

  add({ task, record, overran }: TaskRun): void {
    if (overran !== undefined || (isTeardown(task.stage) && hasFailed(record))) {
      this.isClean = false;
      this.problems.push(task.name);
    }
    const undoes = task.component && ['stop', 'destroy', 'shutdown'].includes(task.stage);
    if (undoes && record.status === 'ok') this.components.add(task.component as Component);
  }
}

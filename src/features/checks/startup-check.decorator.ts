import type { Component } from '../discovery/component.js';
import { decorator, type Kind } from '../discovery/declaration.js';
import { showCount } from '../../engine/errors/error.text.js';
import { problemOf, StartupError } from '../../engine/errors/startup.error.js';
import { planTogether } from '../../engine/graph/graph.planner.js';
import type { Step } from '../../engine/graph/graph.step.js';
import { circumstancesOf } from '../../engine/tasks/task.failure.js';
import {
  parseTaskOptions,
  type TaskOptions,
  type TaskSettings,
} from '../../engine/tasks/task.options.js';
import type { TaskRun } from '../../engine/tasks/task.run.js';

export const CHECK: Kind<TaskSettings> = { stage: 'checks' };

/**
 * Marks a method that throws to refuse startup. Checks run side by side once every provider is
 * initialised, before anything is started. All of them run, and one error lists every failure.
 *
 * @example
 * ```ts
 * @StartupCheck({ retry: 5 })
 * async databaseAnswers() { await this.pool.query('select 1'); }
 * ```
 */
export function StartupCheck(options?: TaskOptions): MethodDecorator {
  return decorator({ kind: CHECK, label: '@StartupCheck', parse: () => parseTaskOptions(options) });
}

export function planChecks(components: readonly Component[]): Step[] {
  return planTogether(
    components.flatMap((component) =>
      component
        .declared(CHECK)
        .map((it) => component.once(it, () => component.task('checks', it.key!, it.options))),
    ),
  );
}

export function checksFailed(failures: readonly TaskRun[]): StartupError {
  const runs = failures.toSorted((a, b) => a.record.startMs - b.record.startMs);
  const lines = runs.map((run) => {
    const { name, error } = run.record;
    return `\n- ${name}${circumstancesOf(run)}${error === undefined ? '' : `: ${problemOf(error)}`}`;
  });
  const errors = runs.map(({ record }) => record.error);
  const what = `Startup was refused by ${showCount(runs.length, 'check')}:${lines.join('')}`;
  const error = new StartupError('CHECKS_FAILED', what, {
    task: runs[0].task.name,
    fix: 'fix each of them, or mark a check { optional: true } if the app can start without it.',
  });
  // Set afterwards, because the list above already gives each cause.
  const cause =
    errors.length === 1 ? errors[0] : new AggregateError(errors, 'Several checks failed');
  return Object.defineProperty(error, 'cause', {
    value: cause,
    writable: true,
    configurable: true,
  });
}

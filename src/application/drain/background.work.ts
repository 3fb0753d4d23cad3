import { showList } from '../../engine/errors/error.text.js';
import { runTask } from '../../engine/graph/graph.scheduler.js';
import { internalTask, type Task } from '../../engine/tasks/task.js';
import type { TaskRun } from '../../engine/tasks/task.run.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';
import { within } from '../../engine/time/deadline.js';
import { INTAKE_HOOKS_ADVICE } from '../../features/initialization/intake.hooks.js';

/**
 * Waits for the runner's tasks. Those that have not ended within `limit` are logged and abandoned.
 */
export async function awaitWork(
  runner: TaskRunner,
  limit: number,
  matches: (run: TaskRun) => boolean = () => true,
): Promise<void> {
  const left = (): TaskRun[] => runner.work.filter(matches);
  if (left().length === 0) return;
  const wait = (): Promise<unknown> => within(limit, runner.idle(matches), globalThis);
  const detail = (): string => showList(left().map(({ task }) => task.name));
  const advice = left().flatMap(({ task }) => (task.stage === 'background' ? adviceFor(task) : []));
  // The advice is given only in the first warning.
  const explain = (): string => [...new Set(advice.splice(0))].join(' ');
  const task = internalTask('Work in progress', 'drain', wait);
  await runTask(runner, { ...task, detail, explain, onlyWaits: true });
  for (const run of left()) run.stopWaiting(limit);
}

/** Only the callback of a provider can be ended by a hook of that provider. Tracked work has none. */
function adviceFor({ explain, component }: Task): string[] {
  const advice = explain?.() || (component && INTAKE_HOOKS_ADVICE);
  return advice ? [advice] : [];
}

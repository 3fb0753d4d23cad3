import { showList } from '../../engine/errors/error.text.js';
import { planTogether } from '../../engine/graph/graph.planner.js';
import { schedule } from '../../engine/graph/graph.scheduler.js';
import { internalTask } from '../../engine/tasks/task.js';
import type { TaskRun } from '../../engine/tasks/task.run.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';

/** Waits for the runner's tasks. Those that have not ended within `limit` are logged and abandoned. */
export async function awaitWork(
  runner: TaskRunner,
  limit: number,
  matches: (run: TaskRun) => boolean = () => true,
): Promise<void> {
  const left = (): TaskRun[] => runner.work.filter(matches);
  if (left().length === 0) return;
  let timer: NodeJS.Timeout | undefined;
  const wait = (): Promise<unknown> =>
    Promise.race([
      runner.idle(matches),
      new Promise((resolve) => (timer = setTimeout(resolve, limit))),
    ]);
  const detail = (): string => showList(left().map(({ task }) => task.name));
  await schedule(
    runner,
    planTogether([{ ...internalTask('Work in progress', 'drain', wait), detail }]),
  );
  clearTimeout(timer);
  for (const run of left()) run.cut(limit);
}

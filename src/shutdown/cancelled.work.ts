import type { Component } from '../discovery/component.js';
import { awaitWork } from '../drain/background.work.js';
import type { InitializationPlanner } from '../initialization/initialization.planner.js';
import { LifecycleMember } from '../lifecycle/lifecycle.member.js';
import { reachable } from '../tasks/graph.cycles.js';
import type { Budget } from '../tasks/task.budget.js';
import type { TaskRun } from '../tasks/task.run.js';
import type { TaskRunner } from '../tasks/task.runner.js';

/** How long cancelled work is waited for when it uses nothing that is about to be closed. */
const BRIEF_WAIT = 1000;

/**
 * Waits for the callbacks of a cancelled startup. One that ignores its signal gets the whole drain
 * timeout only if it could be using something that we are about to close.
 */
export function awaitCancelledWork(
  runner: TaskRunner,
  initialization: InitializationPlanner,
  budget: Budget,
  { matches, brief = BRIEF_WAIT }: { matches?: (component: unknown) => boolean; brief?: number },
): Promise<void> {
  const isCancelled = ({ task }: TaskRun): boolean =>
    task.stage !== 'background' && (matches?.(task.component) ?? true);
  const components = runner.work.filter(isCancelled).flatMap(({ task }) => task.component ?? []);
  const inUse = reachable(components as Component[], (component) => component.injects);
  const isClosable = (component: Component): boolean =>
    initialization.hasTeardown(component) || LifecycleMember.of(component)?.wasStarted === true;
  const limit = Math.min(budget.remaining, [...inUse].some(isClosable) ? Infinity : brief);
  return awaitWork(runner, limit, isCancelled);
}

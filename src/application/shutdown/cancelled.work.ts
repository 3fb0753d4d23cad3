import type { Component } from '../../features/discovery/component.js';
import type { ComponentRegistry } from '../../features/discovery/component.registry.js';
import { awaitWork } from '../drain/background.work.js';
import type { InitializationPlanner } from '../../features/initialization/initialization.planner.js';
import { LifecycleMember } from '../../features/lifecycle/lifecycle.member.js';
import { reachable } from '../../engine/graph/graph.cycles.js';
import type { Budget } from '../../engine/time/budget.js';
import type { TaskRun } from '../../engine/tasks/task.run.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';

/** How long cancelled work is waited for when it uses nothing that is about to be closed. */
const BRIEF_WAIT = 1000;

interface Uses {
  readonly runner: TaskRunner;
  readonly registry: ComponentRegistry;
  readonly initialization: InitializationPlanner;
}

interface Options {
  /** Default: all of it. */
  readonly matches?: (component: unknown) => boolean;
  readonly brief?: number;
  /** Whether the process ends after this shutdown. */
  readonly isExiting?: boolean;
}

/**
 * Waits for the callbacks of a cancelled startup. One that ignores its signal gets the whole drain
 * timeout if it could be using something that is about to be closed. So does a runner that the
 * exit would cut, such as a migration.
 */
export function awaitCancelledWork(
  { runner, registry, initialization }: Uses,
  budget: Budget,
  { matches, brief = BRIEF_WAIT, isExiting }: Options,
): Promise<void> {
  const isCancelled = ({ task }: TaskRun): boolean =>
    task.stage !== 'background' && (matches?.(task.component) ?? true);
  const tasks = runner.work.filter(isCancelled).map(({ task }) => task);
  const components = tasks.flatMap(({ component }) => component ?? []) as Component[];
  const inUse = [...reachable(components, (component) => component.injects)];
  // The modules of TypeORM, Sequelize and Mongoose close their providers' connections.
  const modules = new Set(inUse.flatMap(({ providers }) => providers.map((it) => it.module)));
  const moduleClasses = registry.all.filter(({ providers }) =>
    providers.some(({ module, token }) => token === module.metatype && modules.has(module)),
  );
  const isClosable = (component: Component): boolean =>
    initialization.hasTeardown(component) || LifecycleMember.of(component)?.wasStarted === true;
  const mustEnd =
    (isExiting && tasks.some(({ stage }) => stage === 'runners')) ||
    [...inUse, ...moduleClasses].some(isClosable);
  return awaitWork(runner, Math.min(budget.remaining, mustEnd ? Infinity : brief), isCancelled);
}

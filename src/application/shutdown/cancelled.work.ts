import { reachable } from '../../engine/graph/graph.cycles.js';
import type { TaskRun } from '../../engine/tasks/task.run.js';
import type { Budget } from '../../engine/time/budget.js';
import { TIME } from '../../engine/time/timings.js';
import type { Component } from '../../features/discovery/component.js';
import { LifecycleMember } from '../../features/lifecycle/lifecycle.member.js';
import type { Parts } from '../application.parts.js';
import { awaitWork } from '../drain/background.work.js';

/**
 * Waits for the callbacks of a cancelled startup. One that ignores its signal gets the whole drain
 * timeout if it could be using something that is about to be closed. So does a runner that the
 * exit would cut, such as a migration.
 */
export async function awaitCancelledWork(
  { runner, registry, initialization, state, host, launch }: Parts,
  budget: Budget,
  only: ReadonlySet<unknown> | undefined,
): Promise<void> {
  if (!only && !state.noNewStarts.aborted) return;
  const isCancelled = ({ task }: TaskRun): boolean =>
    task.stage !== 'background' && (only?.has(task.component) ?? true);
  const isExiting = !only && (host.signal !== undefined || launch !== undefined);
  // What a factory is opening can be closed only once it has returned.
  const brief = state.is('discarded') ? TIME.uncancellable : TIME.grace;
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
  await awaitWork(runner, Math.min(budget.remaining, mustEnd ? Infinity : brief), isCancelled);
}

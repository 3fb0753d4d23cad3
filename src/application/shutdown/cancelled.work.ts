import { reachable } from '../../engine/graph/graph.cycles.js';
import type { TaskRun } from '../../engine/tasks/task.run.js';
import { TIME } from '../../engine/time/timings.js';
import type { Component } from '../../features/discovery/component.js';
import { awaitWork } from '../drain/background.work.js';
import type { Pass } from './shutdown.pass.js';

/**
 * Waits for the callbacks of a cancelled startup. One that ignores its signal gets the whole drain
 * timeout if it could be using something that is about to be closed. So does a runner that the
 * exit would cut, such as a migration.
 */
export async function awaitCancelledWork({ app, scope, drainBudget }: Pass): Promise<void> {
  const { runner, registry, initialization, members, state, host, launch } = app;
  const { only } = scope;
  if (!only && !state.noNewStarts.aborted) return;
  const isCancelled = ({ task }: TaskRun): boolean =>
    task.stage !== 'background' && (only?.has(task.component as Component) ?? true);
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
    initialization.hasTeardown(component) || members.of(component)?.state.is('running') === true;
  const mustEnd =
    tasks.some((task) => task.mayUseAnyProvider) ||
    (isExiting && tasks.some(({ stage }) => stage === 'runners')) ||
    [...inUse, ...moduleClasses].some(isClosable);
  await awaitWork(runner, Math.min(drainBudget.remaining, mustEnd ? Infinity : brief), isCancelled);
}

import { show } from '../../engine/errors/error.text.js';
import { StartupError } from '../../engine/errors/startup.error.js';
import { planGraph } from '../../engine/graph/graph.planner.js';
import type { Step } from '../../engine/graph/graph.step.js';
import type { Task } from '../../engine/tasks/task.js';
import type { TaskStage } from '../../engine/tasks/task.record.js';
import { logger } from '../../nest/startup.logger.js';
import type { Component } from '../discovery/component.js';
import { hasMethod } from '../discovery/object.methods.js';
import { decoratorOn, hasHook, NEST_HOOKS, taskOf, type NestHook } from './nest-hook.planner.js';

/** The sentence with which the log names the option. */
export const INTAKE_HOOKS_ADVICE = `If a shutdown hook of Nest's would end it, list that hook in "intakeHooks".`;

/** Takes the hooks that `entries` name from their usual places. */
export function markIntakeHooks(
  components: readonly Component[],
  entries: readonly string[],
): void {
  for (const component of entries.length > 0 ? components : []) {
    const named = NEST_HOOKS.filter(
      (hook) =>
        hasHook(component, hook) && namesOf(component, hook).some((it) => entries.includes(it)),
    );
    component.intakeHooks = named.filter((hook) => !decoratorOn(component, hook));
    for (const hook of named.filter((it) => !component.intakeHooks.includes(it))) {
      logger.warn(
        `"intakeHooks" lists ${component.nameOf(hook)}, but that runs where its ${decoratorOn(component, hook)} says, and only there. Try: remove one of the two.`,
      );
    }
  }
}

/** Throws for an entry that names no hook. A test's mock need not have its class's hooks. */
export function checkIntakeHooks(
  components: readonly Component[],
  entries: readonly string[],
): void {
  if (entries.length === 0) return;
  const known = components.flatMap((component) => {
    const { prototype = {} } = Object(component.providers[0]?.token) as { prototype?: object };
    const hooks = NEST_HOOKS.filter((it) => hasHook(component, it) || hasMethod(prototype, it));
    return hooks.flatMap((hook) => namesOf(component, hook));
  });
  const unknown = entries.find((it) => !known.includes(it));
  if (unknown === undefined) return;
  const nearest = [...new Set(known)].sort((a, b) => likeness(unknown, b) - likeness(unknown, a));
  const offer = nearest.length > 0 ? ` The nearest are ${nearest.slice(0, 3).join(', ')}.` : '';
  throw new StartupError(
    'INVALID_OPTION',
    `"intakeHooks" lists ${show(unknown)}, which is no hook of this app.`,
    {
      fix: `write it as Class.hook, for one of Nest's five hooks.${offer}`,
    },
  );
}

/** One round of a listed `onModuleInit` or `onApplicationBootstrap`, in Nest's order. */
export function planIntakeStart(components: readonly Component[], hook: NestHook): Step[] {
  return planGraph(components, 'up', (it) => {
    const [inTurn] = listed(it, [hook], 'intake');
    return inTurn && { inTurn, turn: it.turn('up'), place: it.place };
  });
}

/** Side by side, so that a slow hook keeps no other source running, but before what each injects. */
export function planIntakeStop(
  components: readonly Component[],
  isDue: (it: Component) => boolean,
  signal?: string,
): Step[] {
  return planGraph(components, 'down', (it) => {
    if (it.intakeHooks.length === 0 || !isDue(it)) return undefined;
    const last = listed(it, ['beforeApplicationShutdown', 'onApplicationShutdown'], 'drain', [
      signal,
    ]);
    return { tasks: [...listed(it, ['onModuleDestroy'], 'drain'), ...last] };
  });
}

/** Whether one of the hooks that start it is listed, and so is never called with `intake: false`. */
export function isStartedAsIntake({ intakeHooks }: Component): boolean {
  return intakeHooks.includes('onModuleInit') || intakeHooks.includes('onApplicationBootstrap');
}

/** Whether its `onModuleInit` is listed and has not completed. */
export function isInitHeld(component: Component): boolean {
  return listed(component, ['onModuleInit'], 'intake').some((it) => !it.completed);
}

function listed(
  component: Component,
  hooks: NestHook[],
  stage: TaskStage,
  args?: unknown[],
): Task[] {
  return hooks
    .filter((it) => component.intakeHooks.includes(it))
    .map((it) => taskOf(component, it, stage, args));
}

/** By its class, and by its token, which a test's mock keeps. */
function namesOf(component: Component, hook: NestHook): string[] {
  const { token } = component.providers[0];
  return [
    component.nameOf(hook),
    ...(typeof token === 'function' ? [`${token.name}.${hook}`] : []),
  ];
}

/** How many pairs of letters two names share. The class's count twice, since hooks' names repeat. */
function likeness(given: string, name: string): number {
  const [a, b] = [given.toLowerCase(), name.toLowerCase()];
  const shared = (x: string, y: string): number =>
    x.split('').filter((_, at) => y.includes(x.slice(at, at + 2))).length;
  return shared(a, b) + 2 * shared(a.split('.')[0], b.split('.')[0]);
}

import type { Component } from '../discovery/component.js';
import { planTurns } from '../../engine/graph/graph.planner.js';
import type { Step } from '../../engine/graph/graph.step.js';
import type { Task } from '../../engine/tasks/task.js';
import type { TaskStage } from '../../engine/tasks/task.record.js';

const STAGES = {
  onModuleInit: 'init',
  onApplicationBootstrap: 'bootstrap',
  onModuleDestroy: 'destroy',
  beforeApplicationShutdown: 'shutdown',
  onApplicationShutdown: 'shutdown',
} as const satisfies Record<string, TaskStage>;

export type NestHook = keyof typeof STAGES;

export const NEST_HOOKS = Object.keys(STAGES) as NestHook[];

/** A provider's own Nest hook, unless `intakeHooks` or a decorator has taken it from its usual place. */
export function hookTask(component: Component, hook: NestHook, args?: unknown[]): Task | undefined {
  if (!hasHook(component, hook) || component.intakeHooks.includes(hook)) return undefined;
  return decoratorOn(component, hook) ? undefined : taskOf(component, hook, STAGES[hook], args);
}

/**
 * Names the decorator that says when a hook's method runs, so that it does not run as a hook too. A
 * listener does not count: a hook may well be meant to run again at an event.
 */
export function decoratorOn({ declarations }: Component, hook: NestHook): string | undefined {
  return declarations.find(({ key, kind }) => key === hook && kind.stage && kind.stage !== 'events')
    ?.label;
}

/** Finds it exactly as Nest would. */
export function hasHook({ instance }: Component, hook: NestHook): boolean {
  try {
    return typeof instance?.[hook] === 'function';
  } catch {
    return true; // A proxy or getter that throws here would do so in Nest too. Let the task report it.
  }
}

export function taskOf(
  component: Component,
  hook: NestHook,
  stage: TaskStage,
  args: unknown[] = [],
): Task {
  return component.once(hook, () => {
    // Nest awaits a hook, and never subscribes to an Observable that it returns.
    const run = (): unknown => {
      const result = component.call(hook, ...args);
      return result === undefined ? undefined : Promise.resolve(result).then(() => {});
    };
    return { ...component.task(stage, hook, undefined, run), rethrowsAsIs: true };
  });
}

/** One round of a hook, in Nest's own order. */
export function planHookRound(
  components: readonly Component[],
  hook: NestHook,
  ...args: unknown[]
): Step[] {
  const direction = STAGES[hook] === 'bootstrap' ? 'up' : 'down';
  const entries: Array<{ task: Task; turn: number; place: number }> = [];
  components.forEach((component) => {
    const task = hookTask(component, hook, args);
    if (task) entries.push({ task, turn: component.turn(direction), place: component.place });
  });
  return planTurns(entries.sort((a, b) => a.place - b.place));
}

/** A round of a startup hook that has run already, as Nest runs it for each app of one container. */
export function planHookAgain(components: readonly Component[], hook: NestHook): Step[] {
  const entries = components.flatMap((component) => {
    const task = hookTask(component, hook);
    return task ? { task: { ...task, completed: false }, turn: component.turn('up') } : [];
  });
  return planTurns(entries);
}

import { planGraph, type NodeTasks } from '../../engine/graph/graph.planner.js';
import type { Step } from '../../engine/graph/graph.step.js';
import type { Task } from '../../engine/tasks/task.js';
import type { TaskStage } from '../../engine/tasks/task.record.js';
import type { Callbacks, Component } from '../discovery/component.js';
import type { Declaration, MethodKey } from '../discovery/declaration.js';
import { POST_CONSTRUCT, PRE_DESTROY } from './initialization.decorators.js';
import { isInitHeld } from './intake.hooks.js';
import { hasHook, hookTask, type NestHook } from './nest-hook.planner.js';
import {
  DESTROY_METHOD,
  functionTask,
  INIT_METHOD,
  type CallbackSettings,
} from './with-lifecycle.provider.js';

const NOTHING: Callbacks = { own: [], hook: undefined };

/** Plans the initialisation and the destruction of providers, along the injection graph. */
export class InitializationPlanner {
  constructor(private readonly parallelNestHooks: boolean) {}

  planInit(components: readonly Component[]): Step[] {
    return planGraph(components, 'up', (it) => this.tasksOf(it, initOf(it), 'up'));
  }

  /**
   * Undoes what was initialised. With `allNestHooks`, as in `close()`, every `onModuleDestroy` is
   * called whatever became of its provider, because Nest would.
   */
  planDestroy(components: readonly Component[], allNestHooks: boolean): Step[] {
    return planGraph(components, 'down', (component) => {
      const { own, hook } = destroyOf(component);
      const due = {
        own: this.isSetUp(component) ? own : [],
        hook: allNestHooks || this.isInitialized(component) ? hook : undefined,
      };
      return this.tasksOf(component, due, 'down');
    });
  }

  isInitialized(component: Component): boolean {
    return hasRun(initOf(component)) && !isInitHeld(component);
  }

  /** Whether its methods may be called: step 3 is over for it, and its destruction has not begun. */
  isLive(component: Component): boolean {
    return !component.isRetired && hasRun(initOf(component));
  }

  /** Like `isLive`, but it stays true through shutdown. */
  hasBeenLive(component: Component): boolean {
    return !component.isUnloaded && hasRun(initOf(component));
  }

  /** Whether it holds something that destroying it would close. */
  hasTeardown(component: Component): boolean {
    const closesLast =
      hasHook(component, 'beforeApplicationShutdown') ||
      hasHook(component, 'onApplicationShutdown');
    const destroys = destroyOf(component).own.length > 0 || hasHook(component, 'onModuleDestroy');
    return (destroys && this.isSetUp(component)) || closesLast;
  }

  /** `@PreDestroy` undoes `@PostConstruct`, whether or not `onModuleInit` got its turn after it. */
  private isSetUp(component: Component): boolean {
    const { own } = initOf(component);
    return own.length > 0 ? own.every((task) => task.completed) : this.isInitialized(component);
  }

  private tasksOf(
    component: Component,
    { own, hook }: Callbacks,
    direction: 'up' | 'down',
  ): NodeTasks | undefined {
    if (!hook) return own.length > 0 ? { tasks: own } : undefined;
    const turn = this.parallelNestHooks ? undefined : component.turn(direction);
    return { tasks: own, inTurn: hook, turn, place: component.place };
  }
}

export function planSingletons(components: readonly Component[]): Step[] {
  const key = 'afterSingletonsInstantiated';
  return planGraph(components, 'up', (it) =>
    it.implements(key) ? { tasks: [it.once(key, () => it.task('singletons', key))] } : undefined,
  );
}

type Method = Partial<Declaration<CallbackSettings>>;

function hasRun({ own, hook }: Callbacks): boolean {
  return own.every((task) => task.completed) && (hook?.completed ?? true);
}

function initOf(component: Component): Callbacks {
  return component.once(POST_CONSTRUCT, () => {
    const byName = component.implements('afterPropertiesSet')
      ? [{ key: 'afterPropertiesSet' }]
      : [];
    const methods = [
      ...component.declared(POST_CONSTRUCT),
      ...byName,
      ...component.declared(INIT_METHOD),
    ];
    const { own, hook } = callbacksOf(component, 'init', methods, 'onModuleInit');
    // A spread would give each task a shape of its own, and V8 reads many shapes slowly.
    const opening = (task: Task, index: number): Task =>
      Object.assign(task, {
        hasSucceededLate: () => initOf(component).own[index].completed === true,
        onSuccess: () => onOpened(component, index),
      });
    return { own: own.map(opening), hook };
  });
}

/** An attempt that has timed out may succeed at any time, even after the provider was destroyed. */
function onOpened(component: Component, index: number): void {
  // A later load of the same module has tasks of its own.
  initOf(component).own[index].completed = true;
  component.forget(destroyCallsOf);
}

/** The destroy methods that have been called since the provider last opened something. */
function destroyCallsOf(component: Component): Set<Task> {
  return component.once(destroyCallsOf, () => new Set<Task>());
}

function destroyOf(component: Component): Callbacks {
  // Classes in reverse, and each class's methods as they are written.
  const decorated = component.declared(PRE_DESTROY).toSorted((a, b) => b.depth - a.depth);
  const methods = [...decorated, ...component.declared(DESTROY_METHOD)];
  if (methods.length === 0 && !hookTask(component, 'onModuleDestroy')) return NOTHING;
  return component.once(PRE_DESTROY, () => {
    const { own, hook } = callbacksOf(component, 'destroy', methods, 'onModuleDestroy');
    const retiring = (task: Task): Task => ({
      ...task,
      run: (context) => {
        component.isRetired = true;
        return task.run(context);
      },
    });
    // A destroy method runs again after a late initialisation. Nest's hook runs only once.
    const oncePerOpening = (task: Task): Task => ({
      ...task,
      isDue: () => !destroyCallsOf(component).has(task),
      onAttempt: () => void destroyCallsOf(component).add(task),
    });
    return { own: own.map(retiring).map(oncePerOpening), hook: hook && retiring(hook) };
  });
}

/** A method that is declared in several ways runs once, in the first of its places. */
function callbacksOf(
  component: Component,
  stage: TaskStage,
  methods: readonly Method[],
  hookName: NestHook,
): Callbacks {
  const hook = hookTask(component, hookName);
  if (methods.length === 0) return hook ? { own: NOTHING.own, hook } : NOTHING;
  const own = distinct(methods).map(({ kind, key, options }) => {
    if (options?.call) return functionTask(component, stage, options);
    const bare = kind === INIT_METHOD || kind === DESTROY_METHOD;
    return component.task(stage, key!, options, bare ? callBare(component, key!) : undefined);
  });
  return { own, hook };
}

function distinct(methods: readonly Method[]): Method[] {
  return methods.filter(
    ({ key }, index) => key === undefined || methods.findIndex((it) => it.key === key) === index,
  );
}

function callBare(component: Component, key: MethodKey): Task['run'] {
  return () => component.call(key);
}

import type { Component } from '../discovery/component.js';
import type { Declaration, MethodKey } from '../discovery/declaration.js';
import { planGraph, type Step, type Work } from '../tasks/graph.planner.js';
import type { Task } from '../tasks/task.js';
import type { TaskSettings } from '../tasks/task.options.js';
import type { TaskStage } from '../tasks/task.record.js';
import { POST_CONSTRUCT, PRE_DESTROY } from './initialization.decorators.js';
import { hookTask, type NestHook } from './nest-hook.planner.js';
import { DESTROY_METHOD, INIT_METHOD } from './with-lifecycle.provider.js';

/** One provider's callbacks in one direction. */
interface Callbacks {
  /** This package's. */
  readonly own: readonly Task[];
  /** Nest's, which comes last. */
  readonly hook: Task | undefined;
}

const NOTHING: Callbacks = { own: [], hook: undefined };

/** Plans the initialisation and the destruction of providers, along the injection graph. */
export class InitializationPlanner {
  constructor(private readonly parallelNestHooks: boolean) {}

  planInit(components: readonly Component[]): Step[] {
    return planGraph(components, 'up', (it) => this.workOf(this.initOf(it), it.initTurn));
  }

  planSingletons(components: readonly Component[]): Step[] {
    const key = 'afterSingletonsInstantiated';
    return planGraph(components, 'up', (it) =>
      it.implements(key) ? { tasks: [it.once(key, () => it.task('singletons', key))] } : undefined,
    );
  }

  /**
   * Undoes what was initialised. With `allNestHooks`, as in `close()`, every `onModuleDestroy` is
   * called whatever became of its provider, because Nest would.
   */
  planDestroy(components: readonly Component[], allNestHooks: boolean): Step[] {
    return planGraph(components, 'down', (component) => {
      const { own, hook } = this.destroyOf(component);
      const due = {
        own: this.isSetUp(component) ? own : [],
        hook: allNestHooks || this.isInitialized(component) ? hook : undefined,
      };
      return this.workOf(due, component.destroyTurn);
    });
  }

  isInitialized(component: Component): boolean {
    const { own, hook } = this.initOf(component);
    return own.every((task) => task.completed) && (hook?.completed ?? true);
  }

  /** Whether its methods may be called: it is initialised, and its destruction has not begun. */
  isLive(component: Component): boolean {
    return !component.isRetired && this.isInitialized(component);
  }

  /** Whether it holds something that destroying it would close. */
  hasTeardown(component: Component): boolean {
    const { own, hook } = this.destroyOf(component);
    return this.isSetUp(component) && (own.length > 0 || hook !== undefined);
  }

  /** `@PreDestroy` undoes `@PostConstruct`, whether or not `onModuleInit` got its turn after it. */
  private isSetUp(component: Component): boolean {
    const { own } = this.initOf(component);
    return own.length > 0 ? own.every((task) => task.completed) : this.isInitialized(component);
  }

  private workOf({ own, hook }: Callbacks, turn: number): Work | undefined {
    if (!hook) return own.length > 0 ? { tasks: own } : undefined;
    return { tasks: own, inTurn: hook, turn: this.parallelNestHooks ? undefined : turn };
  }

  private initOf(component: Component): Callbacks {
    const known = component.recall<Callbacks>(POST_CONSTRUCT);
    if (known) return known;
    const methods: Method[] = [...component.declared(POST_CONSTRUCT)];
    if (component.implements('afterPropertiesSet')) methods.push({ key: 'afterPropertiesSet' });
    methods.push(...component.declared(INIT_METHOD));
    const callbacks = callbacksOf(component, 'init', methods, 'onModuleInit');
    return callbacks === NOTHING ? NOTHING : component.once(POST_CONSTRUCT, () => callbacks);
  }

  private destroyOf(component: Component): Callbacks {
    const methods = [...subclassFirst(component), ...component.declared(DESTROY_METHOD)];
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
      return { own: own.map(retiring), hook: hook && retiring(hook) };
    });
  }
}

type Method = Partial<Declaration<TaskSettings>>;

/** A method that is declared in several ways runs once, in the first of its places. */
function callbacksOf(
  component: Component,
  stage: TaskStage,
  methods: readonly Method[],
  hookName: NestHook,
): Callbacks {
  const isFirst = ({ key }: Method, index: number): boolean =>
    methods.findIndex((other) => other.key === key) === index;
  const own = methods.filter(isFirst).map(({ kind, key, options }) => {
    const bare = kind === INIT_METHOD || kind === DESTROY_METHOD;
    return component.task(stage, key!, options, bare ? callBare(component, key!) : undefined);
  });
  const hook = methods.some(({ key }) => key === hookName)
    ? undefined
    : hookTask(component, hookName);
  return own.length > 0 || hook ? { own, hook } : NOTHING;
}

function callBare(component: Component, key: MethodKey): Task['run'] {
  return () => component.call(key);
}

/** Classes in reverse, and each class's methods as they are written. */
function subclassFirst(component: Component): Method[] {
  return component.declared(PRE_DESTROY).toSorted((a, b) => b.depth - a.depth);
}

import { ContextIdFactory, type ContextId, type ModuleRef } from '@nestjs/core';
import { Component } from '../features/discovery/component.js';
import { withNeeds, type ComponentRegistry } from '../features/discovery/component.registry.js';
import { showList } from '../engine/errors/error.text.js';
import { StartupError } from '../engine/errors/startup.error.js';
import type { ListenerTable } from '../features/events/listener.table.js';
import type { InitializationPlanner } from '../features/initialization/initialization.planner.js';
import { logger } from '../nest/startup.logger.js';
import type { ShutdownSequence } from './shutdown/shutdown.sequence.js';
import type { Stage, StageExecutor } from './startup/stage.executor.js';
import { internalTask } from '../engine/tasks/task.js';
import type { TaskRunner } from '../engine/tasks/task.runner.js';

interface Uses {
  readonly registry: ComponentRegistry;
  readonly initialization: InitializationPlanner;
  readonly listeners: ListenerTable;
  readonly runner: TaskRunner;
  /** Aborts when nothing more may be initialised or started. */
  readonly startsEnded: AbortSignal;
  /** Whether the app is ready, or is finishing its work. */
  isServing(): boolean;
  readonly shutdown: ShutdownSequence;
  readonly executor: StageExecutor;
  /** Throws if a declaration cannot take effect. */
  validate(components: readonly Component[]): void;
}

/** Runs startup for lazy modules and transient providers, as far as the app itself has got. */
export class LazyLoader {
  readonly reached: Stage[] = [];
  private readonly pending = new Set<Promise<unknown>>();
  /** How many loads, finished or in progress, need each component. */
  private readonly claims = new WeakMap<Component, number>();
  /** A bad declaration is found only once, but refuses every load of its module. */
  private readonly refusals = new WeakMap<ModuleRef, unknown>();

  constructor(private readonly uses: Uses) {
    // A callback that timed out may still open something, which shutdown must then close.
    uses.runner.observers.push({
      onLateSuccess: ({ task: { component } }) => {
        if (component instanceof Component && component.isRetired)
          uses.registry.remember(component);
      },
    });
  }

  /** Every component, except those of loads that were undone. */
  get active(): readonly Component[] {
    return this.uses.registry.all.filter((component) => !component.isRetired);
  }

  get isBusy(): boolean {
    return this.pending.size > 0;
  }

  async idle(): Promise<void> {
    while (this.isBusy) await Promise.all(this.pending);
  }

  load(loadModule: () => Promise<ModuleRef>): Promise<ModuleRef> {
    return this.tracked('StartupService.load', async () => {
      const moduleRef = await loadModule();
      // Before startup it is one more module of the app, and starts with the rest.
      if (this.reached.length === 0) return moduleRef;
      if (this.refusals.has(moduleRef)) throw this.refusals.get(moduleRef);
      const { components, rebuilt } = this.uses.registry.ofModule(moduleRef);
      warnOfRebuiltModules(rebuilt);
      await this.startUp(components, (error) => this.refusals.set(moduleRef, error));
      return moduleRef;
    });
  }

  resolve<T>(resolveIn: (context: ContextId) => Promise<T>): Promise<T> {
    const { registry, initialization } = this.uses;
    return this.tracked('StartupService.resolve', async () => {
      if (this.reached.length === 0) {
        throw new StartupError('INVALID_STATE', 'resolve() was called before startup began.', {
          fix: 'call it from a callback such as @PostConstruct, or after init() or listen().',
        });
      }
      const context = ContextIdFactory.create();
      const instance = await resolveIn(context);
      const components = registry.ofContext(context);
      await this.startUp(components).catch((error: unknown) => {
        // They have been undone, and nobody can ask for them again.
        if (components.every((it) => it.isRetired)) this.forget(components);
        throw error;
      });
      const component = registry.componentOf(instance);
      // A singleton may be asked for before startup has got to it.
      if (component && !initialization.isInitialized(component)) {
        const plan: Stage['plan'] = (all) => initialization.planInit(all);
        await this.uses.executor.run({ plan }, withNeeds([component]));
      }
      if (this.uses.isServing() && !components.some((it) => this.isNeededLater(it))) {
        this.forget(components);
      }
      return instance;
    });
  }

  /** If this fails, what no other load needs is undone, and the next load begins it afresh. */
  private async startUp(
    components: readonly Component[],
    onRefused?: (error: unknown) => void,
  ): Promise<void> {
    const { runner, startsEnded, shutdown } = this.uses;
    const claim = (component: Component, change: number): number =>
      this.claims.set(component, (this.claims.get(component) ?? 0) + change).get(component)!;
    for (const component of components) {
      if (claim(component, 1) === 1 && component.isRetired) component.revive();
    }
    try {
      try {
        this.uses.validate(components);
      } catch (error) {
        onRefused?.(error);
        throw error;
      }
      const needed = withNeeds(components);
      for (const stage of this.reached) {
        if (!stage.lazy || (stage.invitesWork && runner.signal.aborted)) continue;
        await this.uses.executor.run(stage, stage.lazy === 'loaded' ? components : needed);
      }
    } catch (error) {
      const unwanted = new Set(components.filter((component) => claim(component, -1) === 0));
      if (!startsEnded.aborted) await shutdown.abandon(unwanted);
      throw error;
    }
  }

  private forget(components: readonly Component[]): void {
    this.uses.registry.forget(components);
    this.uses.listeners.removeComponents(new Set(components));
  }

  private isNeededLater(component: Component): boolean {
    const lasts = component.declarations.some(({ kind }) => kind.stage && kind.stage !== 'init');
    return lasts || this.uses.initialization.hasTeardown(component);
  }

  /** Shutdown waits for it as it does for background work, and so does the next stage of startup. */
  private async tracked<T>(name: string, work: () => Promise<T>): Promise<T> {
    this.uses.startsEnded.throwIfAborted();
    const result = work();
    const settled: Promise<void> = result
      .catch(() => {})
      .then(() => void this.pending.delete(settled));
    this.pending.add(settled);
    this.uses.runner.spawn(internalTask(name, 'background', () => settled));
    return result;
  }
}

function warnOfRebuiltModules(names: readonly string[]): void {
  if (names.length === 0) return;
  logger.warn(
    `Nest has constructed the providers of ${showList(names)} again for a lazy module, and those copies get no callbacks. Upgrade to Nest 11.2, or make them global and drop the import.`,
  );
}

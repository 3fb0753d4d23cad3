import { ContextIdFactory, type ContextId, type ModuleRef } from '@nestjs/core';
import { showList } from '../engine/errors/error.text.js';
import { StartupError } from '../engine/errors/startup.error.js';
import { planTogether } from '../engine/graph/graph.planner.js';
import type { Step } from '../engine/graph/graph.step.js';
import { internalTask, type Task } from '../engine/tasks/task.js';
import { isTeardown } from '../engine/tasks/task.record.js';
import { deferred, untilAborted } from '../engine/tasks/task.result.js';
import { Component } from '../features/discovery/component.js';
import { withNeeds } from '../features/discovery/component.registry.js';
import { unreachedInModules } from '../features/discovery/unreached.declarations.js';
import type { NestModule } from '../nest/nest.container.js';
import { logger } from '../nest/startup.logger.js';
import type { Parts } from './application.parts.js';
import type { Shutdown } from './shutdown/shutdown.js';
import { validate } from './startup/component.validator.js';
import { StageExecutor, type Stage } from './startup/stage.executor.js';

/** Runs startup for lazy modules and transient providers, as far as the app itself has got. */
export class LazyLoader {
  readonly reached: Stage[] = [];
  private readonly pending = new Set<Promise<unknown>>();
  /** How many loads, finished or in progress, need each component. */
  private readonly claims = new WeakMap<Component, number>();
  /** A bad declaration is found only once, but refuses every load of its module. */
  private readonly refusals = new WeakMap<ModuleRef, unknown>();
  /** For each component of a failed load, the end of its undoing, while that is under way. */
  private readonly undoings = new Map<Component, Promise<void>>();
  private readonly executor: StageExecutor;

  constructor(
    private readonly app: Parts,
    private readonly shutdown: Shutdown,
  ) {
    this.executor = new StageExecutor(app, 'Loading', app.state.noNewStarts);
    // This comes before the listener of `Shutdown`, which undoes only what the registry has.
    app.runner.prependListener('lateSuccess', ({ task }) => this.onLateSuccess(task));
  }

  /** Every component, except those of loads that were undone. */
  get active(): readonly Component[] {
    return this.app.registry.all.filter((component) => !component.isRetired);
  }

  get isBusy(): boolean {
    return this.pending.size > 0;
  }

  /** The wait for the loads in progress. It is a task, so that it is named if one of them hangs. */
  planWait(): Step[] {
    const wait: Task['run'] = ({ signal }) => untilAborted(Promise.all(this.pending), signal);
    return planTogether([internalTask('StartupService.load() or resolve()', 'init', wait)]);
  }

  load(loadModule: () => Promise<ModuleRef>): Promise<ModuleRef> {
    return this.runAsBackgroundWork('StartupService.load', async () => {
      const moduleRef = await loadModule();
      // Before startup it is one more module of the app, and starts with the rest.
      if (this.reached.length === 0) return moduleRef;
      if (this.refusals.has(moduleRef)) throw this.refusals.get(moduleRef);
      const { components, rebuilt } = this.app.registry.ofModule(moduleRef);
      warnOfRebuiltModules(rebuilt);
      await this.startUp(components, (error) => this.refusals.set(moduleRef, error));
      return moduleRef;
    });
  }

  resolve<T>(resolveIn: (context: ContextId) => Promise<T>): Promise<T> {
    const { registry, initialization } = this.app;
    return this.runAsBackgroundWork('StartupService.resolve', async () => {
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
        await this.executor.run({ plan }, withNeeds([component]));
      }
      if (
        this.app.state.is('ready', 'closing') &&
        !components.some((it) => this.isNeededLater(it))
      ) {
        this.forget(components);
      }
      return instance;
    });
  }

  /** Warns of the declarations in modules that Nest has loaded for someone other than `load()`. */
  async warnIfBypassed(modules: readonly NestModule[]): Promise<void> {
    const { registry, warnOnce } = this.app;
    if (this.reached.length === 0) return;
    await Promise.all(this.pending);
    unreachedInModules(modules.filter((it) => !registry.has(it))).forEach(warnOnce);
  }

  /** Takes components through startup. On a failure, those that no other load needs are undone. */
  private async startUp(
    components: readonly Component[],
    onRefused?: (error: unknown) => void,
  ): Promise<void> {
    const { runner, state, members } = this.app;
    for (let undoing; (undoing = this.undoingOf(components));) await undoing;
    const claim = (component: Component, change: number): number =>
      this.claims.set(component, (this.claims.get(component) ?? 0) + change).get(component)!;
    for (const component of components) {
      if (claim(component, 1) > 1 || !component.isRetired) continue;
      component.revive();
      members.of(component)?.revive();
    }
    try {
      try {
        validate(this.app, components);
      } catch (error) {
        onRefused?.(error);
        throw error;
      }
      const needed = withNeeds(components);
      for (const stage of this.reached) {
        if (!stage.lazy || (stage.invitesWork && runner.signal.aborted)) continue;
        await this.executor.run(stage, stage.lazy === 'loaded' ? components : needed);
      }
    } catch (error) {
      const unwanted = components.filter((component) => claim(component, -1) === 0);
      if (!state.noNewStarts.aborted) await this.undo(unwanted);
      throw error;
    }
  }

  private async undo(components: readonly Component[]): Promise<void> {
    for (const member of this.app.members.among(components)) member.request = 'close';
    const earlier = this.undoingOf(components);
    const { promise, resolve } = deferred();
    for (const component of components) this.undoings.set(component, promise);
    await earlier;
    await this.shutdown.undoLoad(new Set(components));
    for (const component of components) {
      component.isRetired = component.isUnloaded = true;
      if (this.undoings.get(component) === promise) this.undoings.delete(component);
    }
    resolve();
  }

  private undoingOf(components: readonly Component[]): Promise<void> | undefined {
    return components.map((it) => this.undoings.get(it)).find(Boolean);
  }

  /** A callback of a failed load may succeed after its timeout. What it has opened is then closed. */
  private onLateSuccess({ component, stage }: Task): void {
    const { registry, state } = this.app;
    if (!(component instanceof Component) || isTeardown(stage)) return;
    if (this.claims.get(component) !== 0) return;
    registry.remember(component);
    if (state.noNewStarts.aborted) return;
    void this.runAsBackgroundWork(`The undoing of ${component.name}`, () => this.undo([component]));
  }

  private forget(components: readonly Component[]): void {
    this.app.registry.forget(components);
    this.app.bus.table.removeComponents(new Set(components));
  }

  private isNeededLater(component: Component): boolean {
    const lasts = component.declarations.some(({ kind }) => kind.stage && kind.stage !== 'init');
    return lasts || this.app.initialization.hasTeardown(component);
  }

  /** Runs a load so that shutdown waits for it, and so does the next stage of startup. */
  private async runAsBackgroundWork<T>(name: string, work: () => Promise<T>): Promise<T> {
    this.app.state.noNewStarts.throwIfAborted();
    const result = this.app.bus.missed.during(work);
    const settled: Promise<void> = result
      .catch(() => {})
      .then(() => void this.pending.delete(settled));
    this.pending.add(settled);
    this.app.runner.spawn(internalTask(name, 'background', () => settled));
    return result;
  }
}

function warnOfRebuiltModules(names: readonly string[]): void {
  if (names.length === 0) return;
  logger.warn(
    `Nest has constructed the providers of ${showList(names)} again for a lazy module, and those copies get no callbacks. Upgrade to Nest 11.2, or make them global and drop the import.`,
  );
}

import { terminusDelays } from '../integrations/terminus.delay.js';
import type { Component } from '../discovery/component.js';
import { awaitWork } from '../drain/background.work.js';
import { within } from '../drain/waiting.js';
import { ApplicationFailedEvent, ContextClosedEvent } from '../events/application.events.js';
import { planHookRound } from '../initialization/nest-hook.planner.js';
import { phaseBudgets, planStop, type LifecycleGroup } from '../lifecycle/lifecycle.planner.js';
import { rootModuleOf } from '../nest/nest.container.js';
import { flushCompileCache } from '../loading/compile.cache.js';
import { planTogether } from '../tasks/graph.planner.js';
import type { Step } from '../tasks/graph.step.js';
import { schedule, type ScheduleOptions } from '../tasks/graph.scheduler.js';
import { Budget } from '../tasks/task.budget.js';
import { chore, type Task } from '../tasks/task.js';
import { sleep } from '../tasks/task.result.js';
import type { ApplicationParts } from '../application/application.wiring.js';
import { awaitCancelledWork } from './cancelled.work.js';

/** A factory has no signal to heed, and what it is opening can be closed only if it ends. */
const FACTORY_WAIT = 5000;
/** How long an observer gets to send what it has seen. */
const FLUSH_TIMEOUT = 2000;

/**
 * Shutdown, top to bottom. `docs/sequence.md` numbers the steps. Each task knows whether it is
 * due, so any part can be run again, and undoes only what is left. Nothing here rejects.
 */
export class ShutdownSequence {
  constructor(private readonly parts: ApplicationParts) {}

  /** Steps 1 to 6. An app that never began has nobody to tell; one not ready, nobody to wait for. */
  async close(): Promise<void> {
    const { state, host, owner } = this.parts;
    if (state.is('closing', 'cancelled'))
      await this.announce(new ContextClosedEvent(host.application));
    if (state.is('closing') && !owner?.skipsDelay) await this.delay();
    await this.undo(true);
  }

  async rollBack(): Promise<void> {
    const { state, host, modules } = this.parts;
    await this.announce(
      new ApplicationFailedEvent(host.application ?? rootModuleOf(modules), state.reason),
    );
    await this.undo(false);
    this.parts.drain.dispose();
    await this.parts.drain.closeSources();
    await this.callLastHooks();
  }

  /** Step 7 of a rollback, for the providers whose `onModuleDestroy` it has called. */
  async callLastHooks(components = this.parts.registry.all): Promise<void> {
    const undone = components.filter((it) => this.parts.initialization.isInitialized(it));
    await this.run(planHookRound(undone, 'beforeApplicationShutdown', undefined));
    await this.run(planHookRound(undone, 'onApplicationShutdown', undefined));
  }

  /** Lets go of what the package itself holds. */
  async release(): Promise<void> {
    const { drain, bus, probes, reporter, observers } = this.parts;
    await drain.flushSenders();
    bus.close();
    const flushes = observers.map((it) =>
      within(FLUSH_TIMEOUT, Promise.resolve(it.onReleased?.())),
    );
    await Promise.all([probes?.close(), reporter.write(), ...flushes]);
    flushCompileCache();
  }

  /** Step 1. */
  private async announce(event: object): Promise<void> {
    const { bus, availability } = this.parts;
    const change = availability.close();
    if (change) await this.run(bus.plan(change, 'closing'));
    await this.run(bus.plan(event, 'closing'));
  }

  /** Step 2. */
  private async delay(): Promise<void> {
    const { settings, registry, host, runner } = this.parts;
    const { delay } = settings.shutdown;
    const run: Task['run'] = ({ signal }) => sleep(delay, signal);
    const own: Task[] = delay
      ? [{ name: 'shutdown.delay', stage: 'closing', patient: true, run }]
      : [];
    await schedule(runner, planTogether([...own, ...terminusDelays(registry.all, host.signal)]));
  }

  /** Steps 3 to 6. `allNestHooks` is for `close()`, as opposed to undoing a failed startup. */
  async undo(allNestHooks: boolean): Promise<void> {
    const { parts } = this;
    const budget = new Budget(parts.settings.shutdown.drainTimeout);
    parts.runner.abort();
    if (parts.state.freeze.aborted)
      await awaitCancelledWork(parts.runner, parts.initialization, budget, {
        brief: parts.state.is('discarded') ? FACTORY_WAIT : undefined,
      });
    await Promise.all([
      parts.drain.run(budget),
      this.stop(parts.registry.all, 'intake', { isFinal: true, budget }),
    ]);
    // A handler may have begun background work, and so may `handleDisconnect`.
    await awaitWork(parts.runner, budget.remaining);
    await parts.drain.disconnectClients();
    await awaitWork(parts.runner, budget.remaining);
    parts.drain.isOver = true;
    parts.state.moveTo('drained');
    await this.dismantle(parts.registry.all, allNestHooks);
  }

  /** Undoes the components of a lazy load that has failed, while the app goes on. */
  async abandon(unwanted: ReadonlySet<Component>): Promise<void> {
    const { parts } = this;
    const budget = new Budget(parts.settings.shutdown.drainTimeout);
    await awaitCancelledWork(parts.runner, parts.initialization, budget, {
      isOwner: (owner) => unwanted.has(owner as Component),
    });
    // A junction has no work, but carries the order past a cycle.
    const components = parts.registry.all.filter((it) => unwanted.has(it) || it.isJunction);
    await this.dismantle(components, false);
    await this.callLastHooks(components);
    for (const component of unwanted) component.isRetired = true;
  }

  /** Steps 4 to 6. */
  private async dismantle(components: readonly Component[], allNestHooks: boolean): Promise<void> {
    const { parts } = this;
    // Normally a no-op: it catches intake components that were still starting during the drain.
    await this.stop(components, 'intake', { isFinal: true });
    await this.stop(components, 'regular', { isFinal: true });
    if (parts.state.freeze.aborted)
      await awaitWork(parts.runner, parts.settings.shutdown.phaseTimeout);
    await this.run(parts.web.planDestroyed(components));
    await this.run(parts.initialization.planDestroy(components, allNestHooks));
  }

  /** Step 7 has two rounds of hooks, which only `shutdown.timeout` bounds, as Nest sets no limit. */
  async callHook(
    hook: 'beforeApplicationShutdown' | 'onApplicationShutdown',
    signal?: string,
  ): Promise<void> {
    await this.run(planHookRound(this.parts.registry.all, hook, signal), null);
  }

  /** Between those rounds, Nest closes its adapters and clients. */
  async dispose(disposeNest: () => Promise<unknown>): Promise<void> {
    this.parts.drain.dispose();
    await this.run(planTogether([chore("Nest's adapters", 'shutdown', disposeNest)]));
  }

  async stop(
    components: readonly Component[],
    group: LifecycleGroup,
    { isFinal, budget }: { isFinal: boolean; budget?: Budget },
  ): Promise<void> {
    const { initialization, settings } = this.parts;
    const isLive = (component: Component): boolean => initialization.isLive(component);
    const inPhase = phaseBudgets(settings.shutdown);
    await this.run(planStop(components, group, { isFinal, isLive }), (step) =>
      Math.min(inPhase(step), budget?.remaining ?? Infinity),
    );
  }

  /** Each task gets `phaseTimeout` unless another timeout is given; `null` is none. */
  private async run(
    steps: readonly Step[],
    timeout?: ScheduleOptions['timeout'] | null,
  ): Promise<void> {
    const { runner, settings } = this.parts;
    await schedule(runner, steps, {
      concurrency: settings.concurrency,
      timeout: timeout === null ? undefined : (timeout ?? (() => settings.shutdown.phaseTimeout)),
    });
  }
}

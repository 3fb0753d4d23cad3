import type { ApplicationAvailability } from '../../features/availability/application.availability.js';
import type { Component } from '../../features/discovery/component.js';
import type { ComponentRegistry } from '../../features/discovery/component.registry.js';
import { awaitWork } from '../drain/background.work.js';
import type { CallFollower } from '../../extensions/calls/call.follower.js';
import type { Drain } from '../drain/drain.js';
import { within } from '../drain/waiting.js';
import {
  ApplicationFailedEvent,
  ContextClosedEvent,
} from '../../features/events/application.events.js';
import type { EventBus } from '../../features/events/event.bus.js';
import type { InitializationPlanner } from '../../features/initialization/initialization.planner.js';
import { planHookRound } from '../../features/initialization/nest-hook.planner.js';
import { terminusDelays } from '../../extensions/terminus/terminus.delay.js';
import {
  phaseBudgets,
  planStop,
  type LifecycleGroup,
} from '../../features/lifecycle/lifecycle.planner.js';
import { saveCaches } from '../../extensions/preload/boot.caches.js';
import type { NestHost } from '../../nest/nest.host.js';
import type { StartupSettings } from '../startup.options.js';
import type { ApplicationObserver } from '../../extensions/report/application.channel.js';
import { planTogether } from '../../engine/graph/graph.planner.js';
import { schedule, type ScheduleOptions } from '../../engine/graph/graph.scheduler.js';
import type { Step } from '../../engine/graph/graph.step.js';
import { Budget } from '../../engine/time/budget.js';
import { internalTask, type Task } from '../../engine/tasks/task.js';
import { sleep } from '../../engine/tasks/task.result.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';
import type { WebListeners } from '../../features/web/web.listeners.js';
import { awaitCancelledWork } from './cancelled.work.js';

interface Uses {
  readonly settings: Pick<StartupSettings, 'shutdown' | 'concurrency'>;
  readonly runner: TaskRunner;
  readonly registry: ComponentRegistry;
  readonly initialization: InitializationPlanner;
  readonly host: NestHost;
  readonly bus: EventBus;
  readonly availability: ApplicationAvailability;
  readonly web: WebListeners;
  readonly drain: Drain;
  readonly calls: CallFollower;
  readonly observers: readonly ApplicationObserver[];
  /** Aborts when nothing more may be initialised or started. */
  readonly startsEnded: AbortSignal;
  onDrained(): void;
  /** Closes the probes' server and writes the report. */
  releaseOthers(): Promise<unknown>;
}

interface CloseOptions {
  /** Whether to publish `ContextClosedEvent`. */
  readonly announces: boolean;
  /** Whether to serve through `shutdown.delay`. It is asked after that event. */
  readonly delays: () => boolean;
  readonly neverStarted: boolean;
}

/** A factory cannot be cancelled, and what it is opening can be closed only once it has returned. */
const FACTORY_WAIT = 5000;
/** How long an observer gets to send what it has seen. */
const FLUSH_TIMEOUT = 2000;

/**
 * Shutdown, top to bottom. `docs/sequence.md` numbers the steps. Each task knows whether it is
 * due, so any part can be run again, and undoes only what is left. Nothing here rejects.
 */
export class ShutdownSequence {
  /** Set if the app was closed before `init()`, when its factories may still be running. */
  private neverStarted = false;

  constructor(private readonly uses: Uses) {}

  /** Steps 1 to 6. */
  async close({ announces, delays, neverStarted }: CloseOptions): Promise<void> {
    this.neverStarted = neverStarted;
    if (announces) await this.announce(new ContextClosedEvent(this.uses.host.application));
    if (delays()) await this.delay();
    await this.undo(true);
  }

  /** Undoes a failed startup. `rootModule` is the event's source if Nest has made no app. */
  async rollBack(error: unknown, rootModule: object): Promise<void> {
    await this.announce(
      new ApplicationFailedEvent(this.uses.host.application ?? rootModule, error),
    );
    await this.undo(false);
    this.uses.drain.dispose();
    await this.uses.drain.closeSources();
    await this.callLastHooks();
  }

  /** Step 7 of a rollback, for the providers whose `onModuleDestroy` it has called. */
  async callLastHooks(components = this.uses.registry.all): Promise<void> {
    const undone = components.filter((it) => this.uses.initialization.isInitialized(it));
    await this.runRound(planHookRound(undone, 'beforeApplicationShutdown', undefined));
    await this.runRound(planHookRound(undone, 'onApplicationShutdown', undefined));
  }

  /** Closes what the package itself holds. */
  async release(): Promise<void> {
    const { drain, bus, observers, calls } = this.uses;
    calls.stop();
    await drain.flushSenders();
    bus.close();
    const flushes = observers.map((it) =>
      within(FLUSH_TIMEOUT, Promise.resolve(it.onReleased?.())),
    );
    await Promise.all([this.uses.releaseOthers(), ...flushes]);
    saveCaches();
  }

  /** Step 1. */
  private async announce(event: object): Promise<void> {
    const { bus, availability } = this.uses;
    const change = availability.close();
    if (change) await this.run(bus.plan(change, 'closing'));
    await this.run(bus.plan(event, 'closing'));
  }

  /** Step 2. */
  private async delay(): Promise<void> {
    const { settings, registry, host, runner } = this.uses;
    const { delay } = settings.shutdown;
    const run: Task['run'] = ({ signal }) => sleep(delay, signal);
    const own: Task[] = delay
      ? [{ name: 'shutdown.delay', stage: 'closing', mayRunLong: true, run }]
      : [];
    await schedule(runner, planTogether([...own, ...terminusDelays(registry.all, host.signal)]));
  }

  /** Steps 3 to 6. `allNestHooks` is for `close()`, as opposed to undoing a failed startup. */
  async undo(allNestHooks: boolean): Promise<void> {
    const { settings, runner, host, registry, drain, calls, startsEnded } = this.uses;
    const budget = new Budget(settings.shutdown.drainTimeout);
    runner.abort();
    if (startsEnded.aborted) {
      const brief = this.neverStarted ? FACTORY_WAIT : undefined;
      const isExiting = host.signal !== undefined || host.leavesSignalsAlone;
      await awaitCancelledWork(this.uses, budget, { brief, isExiting });
    }
    await Promise.all([
      drain.run(budget),
      this.stop(registry.all, 'intake', { isFinal: true, budget }),
    ]);
    // A handler may have left work running, and so may `handleDisconnect`.
    await this.awaitBackground(budget);
    if (await drain.disconnectClients()) await this.awaitBackground(budget);
    calls.start(); // After a failed start, for the calls that the hooks leave running.
    drain.isOver = true;
    this.uses.onDrained();
    await this.stopAndDestroy(registry.all, allNestHooks);
  }

  /** Tracked work may leave calls running, and a call may begin tracked work. */
  private async awaitBackground(budget: Budget): Promise<void> {
    const { runner, calls } = this.uses;
    await awaitWork(runner, budget.remaining);
    await calls.finish(budget.remaining);
    await awaitWork(runner, budget.remaining);
  }

  /** Undoes the components of a lazy load that has failed, while the app goes on. */
  async abandon(unwanted: ReadonlySet<Component>): Promise<void> {
    const { settings, registry } = this.uses;
    const budget = new Budget(settings.shutdown.drainTimeout);
    await awaitCancelledWork(this.uses, budget, {
      matches: (component) => unwanted.has(component as Component),
    });
    // The placeholders keep the order across a `forwardRef` cycle.
    const components = registry.all.filter((it) => unwanted.has(it) || it.isPlaceholder);
    await this.stopAndDestroy(components, false);
    await this.callLastHooks(components);
    for (const component of unwanted) component.isRetired = true;
  }

  /** Steps 4 to 6. */
  private async stopAndDestroy(
    components: readonly Component[],
    allNestHooks: boolean,
  ): Promise<void> {
    const { settings, runner, initialization, web, startsEnded } = this.uses;
    // Usually does nothing. It stops intake components that were still starting during the drain.
    await this.stop(components, 'intake', { isFinal: true });
    await this.stop(components, 'regular', { isFinal: true });
    if (startsEnded.aborted) await awaitWork(runner, settings.shutdown.phaseTimeout);
    await this.runRound(web.planDestroyed(components));
    await this.runRound(initialization.planDestroy(components, allNestHooks));
  }

  /** Step 7 has two rounds of hooks, which only `shutdown.timeout` bounds, as Nest sets no limit. */
  async callHook(
    hook: 'beforeApplicationShutdown' | 'onApplicationShutdown',
    signal?: string,
  ): Promise<void> {
    await this.runRound(planHookRound(this.uses.registry.all, hook, signal), null);
  }

  /** Between those rounds, Nest closes its adapters and clients. */
  async dispose(disposeNest: () => Promise<unknown>): Promise<void> {
    this.uses.drain.dispose();
    await this.run(planTogether([internalTask("Nest's adapters", 'shutdown', disposeNest)]));
  }

  async stop(
    components: readonly Component[],
    group: LifecycleGroup,
    { isFinal, budget }: { isFinal: boolean; budget?: Budget },
  ): Promise<void> {
    const { initialization, settings } = this.uses;
    const isLive = (component: Component): boolean => initialization.isLive(component);
    const inPhase = phaseBudgets(settings.shutdown);
    await this.runRound(planStop(components, group, { isFinal, isLive }), (step) =>
      Math.min(inPhase(step), budget?.remaining ?? Infinity),
    );
  }

  /** Once the drain is over, each round of callbacks ends with the calls that it has left running. */
  private async runRound(
    steps: readonly Step[],
    timeout?: ScheduleOptions['timeout'] | null,
  ): Promise<void> {
    await this.run(steps, timeout);
    if (this.uses.drain.isOver && steps.length > 0) await this.uses.calls.finish();
  }

  /** Each task gets `phaseTimeout` unless another timeout is given; `null` is none. */
  private async run(
    steps: readonly Step[],
    timeout?: ScheduleOptions['timeout'] | null,
  ): Promise<void> {
    const { runner, settings } = this.uses;
    await schedule(runner, steps, {
      concurrency: settings.concurrency,
      timeout: timeout === null ? undefined : (timeout ?? (() => settings.shutdown.phaseTimeout)),
    });
  }
}

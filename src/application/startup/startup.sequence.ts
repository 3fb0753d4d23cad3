import type { AddressInfo } from 'node:net';
import type { ApplicationAvailability } from '../../features/availability/application.availability.js';
import type { ProbeEndpoints } from '../../features/availability/probe.endpoints.js';
import { CHECK, checksFailed, planChecks } from '../../features/checks/startup-check.decorator.js';
import type { Component } from '../../features/discovery/component.js';
import type { SwitchedOff } from '../../features/discovery/declaration.reader.js';
import type { Environment } from '../../features/environment/environment.js';
import {
  ApplicationReadyEvent,
  ApplicationStartedEvent,
  ContextRefreshedEvent,
  WebServerInitializedEvent,
} from '../../features/events/application.events.js';
import type { EventBus } from '../../features/events/event.bus.js';
import type { InitializationPlanner } from '../../features/initialization/initialization.planner.js';
import { planHookRound } from '../../features/initialization/nest-hook.planner.js';
import type { ApplicationSources } from '../../extensions/application.sources.js';
import { LIFECYCLE } from '../../features/lifecycle/lifecycle.decorators.js';
import { planAutoStart } from '../../features/lifecycle/lifecycle.planner.js';
import type { NestHost } from '../../nest/nest.host.js';
import type { BootTimeline } from '../../extensions/report/boot.timeline.js';
import { RUNNER } from '../../features/runners/runner.decorators.js';
import type { RunnerPlanner } from '../../features/runners/runner.planner.js';
import { planTogether } from '../../engine/graph/graph.planner.js';
import type { Step } from '../../engine/graph/graph.step.js';
import { internalTask, type Task } from '../../engine/tasks/task.js';
import { WEB_LISTENER } from '../../features/web/web-listener.decorator.js';
import type { WebListeners } from '../../features/web/web.listeners.js';
import { describePlan } from './dry-run.text.js';
import { warnAfterListen, warnBeforeInit } from './setup.warnings.js';
import type { Stage } from './stage.executor.js';

interface Uses {
  readonly settings: { readonly runners: boolean; readonly intake: boolean };
  readonly environment: Environment;
  readonly host: NestHost;
  readonly bus: EventBus;
  readonly availability: ApplicationAvailability;
  readonly initialization: InitializationPlanner;
  readonly runners: RunnerPlanner;
  readonly web: WebListeners;
  readonly probes: ProbeEndpoints | undefined;
  readonly sources: ApplicationSources;
  readonly boot: BootTimeline;
  /** Throws if one of the app's declarations cannot take effect. */
  validate(): void;
}

/** Startup, top to bottom. `docs/sequence.md` numbers the steps; the launcher has 1 and 2. */
export class StartupSequence {
  /** Steps 3 and 4, in place of Nest's round of `onModuleInit`. */
  readonly initialize: readonly Stage[];
  /** Steps 5 to 7, in place of its round of `onApplicationBootstrap`. */
  readonly bootstrap: readonly Stage[];
  /** Step 8, once the port is open. */
  readonly listening: readonly Stage[];
  /** Step 9. */
  readonly ready: readonly Stage[];
  readonly background: readonly Stage[];

  // prettier-ignore
  constructor(private readonly uses: Uses) {
    const { settings, host, bus, availability, initialization, runners, web, probes, sources } = uses;
    const publish = (event: object | undefined): Step[] => (event ? bus.plan(event, 'events') : []);
    const only = (task: Task | false | undefined): Step[] => planTogether(task ? [task] : []);
    const port = (): number => (host.httpServers[0].address() as AddressInfo | null)?.port ?? 0;

    this.initialize = [
      { plan: () => only(probes?.hasOwnPort && internalTask('probes', 'init', () => probes.open())) },
      { title: 'Web context', lazy: 'loaded', plan: (all) => web.planContextAware(all) },
      { title: 'Initialisation', lazy: 'with-needs', plan: (all) => initialization.planInit(all) },
      { title: 'Singletons', lazy: 'with-needs', plan: (all) => initialization.planSingletons(all) },
      { plan: () => bus.planRelease() },
      { title: 'Web listeners', kind: WEB_LISTENER, lazy: 'loaded', plan: (all) => web.planInitialized(all) },
      { title: 'Checks', kind: CHECK, lazy: 'loaded', plan: planChecks, refuse: checksFailed },
    ];
    this.bootstrap = [
      { title: 'Bootstrap hooks', lazy: 'loaded', plan: (all) => planHookRound(all, 'onApplicationBootstrap') },
      { title: 'Lifecycle components', kind: LIFECYCLE, lazy: 'with-needs', plan: (all) => planAutoStart(all, 'regular') },
      { title: 'ContextRefreshedEvent', plan: () => publish(new ContextRefreshedEvent(host.application)) },
      { title: 'ApplicationStartedEvent', plan: () => publish(new ApplicationStartedEvent(host.application)) },
      { title: 'Runners', kind: RUNNER, lazy: 'loaded', plan: (all) => (settings.runners ? runners.planForeground(all) : []) },
      { plan: () => only(internalTask('intake', 'runners', () => sources.onRunnersDone())) },
    ];
    this.listening = [
      { title: 'WebServerInitializedEvent', plan: () => publish(host.httpServers[0] && new WebServerInitializedEvent(host.application, port())) },
    ];
    this.ready = [
      { title: 'Intake components', kind: LIFECYCLE, lazy: 'with-needs', invitesWork: true, plan: (all) => (settings.intake ? planAutoStart(all, 'intake') : []) },
      { plan: () => planTogether(sources.openIntake()) },
      { title: 'ApplicationReadyEvent', plan: () => publish(new ApplicationReadyEvent(host.application)) },
      { kind: WEB_LISTENER, lazy: 'loaded', plan: (all) => (host.httpServers.length > 0 && web.warnIfNoStore(all), []) },
      { plan: () => publish(availability.open()) },
    ];
    this.background = [
      { title: 'Background runners', kind: RUNNER, lazy: 'loaded', invitesWork: true, detached: true, plan: (all) => (settings.runners ? runners.planBackground(all) : []) },
    ];
  }

  /** Only for `init()`, which tests call. The hook would slow every request of an app that listens. */
  beforeNestInit(): void {
    this.uses.sources.watchInjectedRequests();
  }

  beforeInitialize(): void {
    const { boot, environment, probes, host, sources } = this.uses;
    boot.enter('startup tasks');
    warnBeforeInit(environment, probes, host);
    this.uses.validate();
    sources.watchServers();
  }

  onAwaitingListen(): void {
    this.uses.sources.onAwaitingListen();
  }

  onPortOpen(): void {
    this.uses.sources.watchServers();
  }

  afterListen(ending: AbortSignal): void {
    warnAfterListen(this.uses.host, ending);
  }

  describe(components: readonly Component[], switchedOff: readonly SwitchedOff[]): string {
    const stages = [this.initialize, this.bootstrap, this.listening, this.ready, this.background];
    return describePlan(stages.flat(), components, switchedOff);
  }
}

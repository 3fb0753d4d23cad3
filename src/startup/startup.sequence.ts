import type { AddressInfo } from 'node:net';
import { CHECK, checksFailed, planChecks } from '../checks/startup-check.decorator.js';
import {
  ApplicationReadyEvent,
  ApplicationStartedEvent,
  ContextRefreshedEvent,
  WebServerInitializedEvent,
} from '../events/application.events.js';
import { planHookRound } from '../initialization/nest-hook.planner.js';
import { LIFECYCLE } from '../lifecycle/lifecycle.decorators.js';
import { planAutoStart } from '../lifecycle/lifecycle.planner.js';
import { RUNNER } from '../runners/runner.decorators.js';
import { planTogether } from '../tasks/graph.planner.js';
import type { Step } from '../tasks/graph.step.js';
import { chore, type Task } from '../tasks/task.js';
import { WEB_LISTENER } from '../web/web-listener.decorator.js';
import type { ApplicationParts } from '../application/application.wiring.js';
import type { Stage } from './stage.executor.js';

export type StartupSequence = {
  /** Steps 3 and 4, in place of Nest's round of `onModuleInit`. */
  readonly initialize: readonly Stage[];
  /** Steps 5 to 7, in place of its round of `onApplicationBootstrap`. */
  readonly bootstrap: readonly Stage[];
  /** Step 8, once the port is open. */
  readonly listening: readonly Stage[];
  /** Step 9. */
  readonly ready: readonly Stage[];
  readonly background: readonly Stage[];
};

/** Startup, top to bottom. `docs/sequence.md` numbers the steps; the launcher has 1 and 2. */
export function startupSequence(parts: ApplicationParts): StartupSequence {
  const {
    settings,
    host,
    bus,
    availability,
    initialization,
    runners,
    web,
    probes,
    owner,
    sources,
  } = parts;
  const publish = (event: object | undefined): Step[] => (event ? bus.plan(event, 'events') : []);
  const only = (task: Task | false | undefined): Step[] => planTogether(task ? [task] : []);
  const port = (): number => (host.httpServers[0].address() as AddressInfo | null)?.port ?? 0;
  const openIntake = (): Step[] => {
    if (owner) sources.requestMicroservices();
    return planTogether(sources.gate.open());
  };

  // prettier-ignore
  return {
    initialize: [
      { plan: () => only(probes?.hasOwnPort && chore('probes', 'init', () => probes.open())) },
      { title: 'Web context', lazy: 'loaded', plan: (all) => web.planContextAware(all) },
      { title: 'Initialisation', lazy: 'with-needs', plan: (all) => initialization.planInit(all) },
      { title: 'Singletons', lazy: 'with-needs', plan: (all) => initialization.planSingletons(all) },
      { plan: () => bus.planRelease() },
      { title: 'Web listeners', kind: WEB_LISTENER, lazy: 'loaded', plan: (all) => web.planInitialized(all) },
      { title: 'Checks', kind: CHECK, lazy: 'loaded', plan: planChecks, refuse: checksFailed },
    ],
    bootstrap: [
      { title: 'Bootstrap hooks', lazy: 'loaded', plan: (all) => planHookRound(all, 'onApplicationBootstrap') },
      { title: 'Lifecycle components', kind: LIFECYCLE, lazy: 'with-needs', plan: (all) => planAutoStart(all, 'regular') },
      { title: 'ContextRefreshedEvent', plan: () => publish(new ContextRefreshedEvent(host.application)) },
      { title: 'ApplicationStartedEvent', plan: () => publish(new ApplicationStartedEvent(host.application)) },
      { title: 'Runners', kind: RUNNER, lazy: 'loaded', plan: (all) => (settings.runners ? runners.planForeground(all) : []) },
      { plan: () => only(chore('intake', 'runners', () => sources.gate.onRunnersDone())) },
    ],
    listening: [
      { title: 'WebServerInitializedEvent', plan: () => publish(host.httpServers[0] && new WebServerInitializedEvent(host.application, port())) },
    ],
    ready: [
      { title: 'Intake components', kind: LIFECYCLE, lazy: 'with-needs', invitesWork: true, plan: (all) => planAutoStart(all, 'intake') },
      { plan: openIntake },
      { title: 'ApplicationReadyEvent', plan: () => publish(new ApplicationReadyEvent(host.application)) },
      { plan: () => publish(availability.open()) },
    ],
    background: [
      { title: 'Background runners', kind: RUNNER, lazy: 'loaded', invitesWork: true, detached: true, plan: (all) => (settings.runners ? runners.planBackground(all) : []) },
    ],
  };
}

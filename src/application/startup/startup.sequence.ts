import type { AddressInfo } from 'node:net';
import { planTogether } from '../../engine/graph/graph.planner.js';
import type { Step } from '../../engine/graph/graph.step.js';
import { checksFailed, planChecks } from '../../features/checks/startup-check.decorator.js';
import type { Component } from '../../features/discovery/component.js';
import {
  ApplicationReadyEvent,
  ApplicationStartedEvent,
  ContextRefreshedEvent,
  WebServerInitializedEvent,
} from '../../features/events/application.events.js';
import { planSingletons } from '../../features/initialization/initialization.planner.js';
import { checkIntakeHooks, planIntakeStart } from '../../features/initialization/intake.hooks.js';
import { planHookRound } from '../../features/initialization/nest-hook.planner.js';
import type { Parts } from '../application.parts.js';
import { validate } from './component.validator.js';
import { warnBeforeInit } from './setup.warnings.js';
import type { Stage } from './stage.executor.js';

type Plan = Stage['plan'];

/** From this row on, `StartupService.shutdown()` lets startup finish. */
export const READY_EVENT = publishing(ApplicationReadyEvent);

/**
 * The table of startup, from top to bottom. `docs/sequence.md` numbers the steps; the launcher has
 * 1 and 2.
 */
export const STARTUP: Record<
  'initialize' | 'bootstrap' | 'listening' | 'ready' | 'background',
  Stage[]
> = {
  // Steps 3 and 4 initialise the providers, in place of Nest's round of `onModuleInit`.
  initialize: [
    { plan: calling(prepare) },
    { plan: (_, { probes }) => probes?.planOpen() ?? [] },
    { title: 'Web context', lazy: 'loaded', plan: (all, { web }) => web.planContextAware(all) },
    {
      title: 'Initialisation',
      lazy: 'with-needs',
      plan: (all, app) => app.initialization.planInit(all),
    },
    { title: 'Singletons', lazy: 'with-needs', plan: (all) => planSingletons(all) },
    { plan: (_, { bus }) => bus.planRelease() },
    { lazy: 'loaded', plan: (all, { bus }) => bus.planMissed(all) },
    { title: 'Web listeners', lazy: 'loaded', plan: (all, { web }) => web.planInitialized(all) },
    { title: 'Checks', lazy: 'loaded', plan: planChecks, refuse: checksFailed },
  ],
  // Steps 5 to 7 start components and runners, in place of its round of `onApplicationBootstrap`.
  bootstrap: [
    {
      title: 'Bootstrap hooks',
      lazy: 'loaded',
      plan: (all) => planHookRound(all, 'onApplicationBootstrap'),
    },
    {
      title: 'Lifecycle components',
      lazy: 'with-needs',
      plan: (all, { lifecycle }) => lifecycle.planStartup(all, 'regular'),
    },
    publishing(ContextRefreshedEvent),
    publishing(ApplicationStartedEvent),
    { title: 'Runners', lazy: 'loaded', plan: (all, { runners }) => runners.planForeground(all) },
    { plan: calling(({ gate }) => gate.onRunnersDone()) },
  ],
  // Step 8 follows the opening of the port. Fastify adds servers as it listens.
  listening: [
    { plan: calling(watchServers) },
    { title: 'WebServerInitializedEvent', plan: planPortEvent },
  ],
  // Step 9 lets work in, and makes the app ready.
  ready: [
    startingIntake('Intake hooks: onModuleInit', (all) => planIntakeStart(all, 'onModuleInit')),
    startingIntake('Intake hooks: onApplicationBootstrap', (all) =>
      planIntakeStart(all, 'onApplicationBootstrap'),
    ),
    startingIntake('Intake components', (all, { lifecycle }) =>
      lifecycle.planStartup(all, 'intake'),
    ),
    { plan: calling(({ extensions }) => extensions.notify('onIntake')) },
    { plan: (_, { gate }) => planTogether(gate.open()) },
    READY_EVENT,
    {
      lazy: 'loaded',
      plan: calling(({ host, web }, all) => host.httpServers[0] && web.warnIfNoStore(all)),
    },
    { plan: (_, { bus, availability }) => bus.plan(availability.open(), 'events') },
  ],
  background: [
    {
      title: 'Background runners',
      lazy: 'loaded',
      invitesWork: true,
      detached: true,
      plan: (all, { runners }) => runners.planBackground(all),
    },
  ],
};

/** Makes the plan of a row that does its work at once, and so has no tasks. */
function calling(work: (app: Parts, components: readonly Component[]) => unknown): Plan {
  return (components, app) => {
    work(app, components);
    return [];
  };
}

function publishing(Event: typeof ApplicationReadyEvent): Stage {
  return {
    title: Event.name,
    plan: (_, { bus, host }) => bus.plan(new Event(host.application), 'events'),
  };
}

function startingIntake(title: string, plan: Plan): Stage {
  return {
    title,
    lazy: 'with-needs',
    invitesWork: true,
    plan: (all, app) => (app.settings.intake ? plan(all, app) : []),
  };
}

function prepare(app: Parts, components: readonly Component[]): void {
  warnBeforeInit(app);
  validate(app, components);
  checkIntakeHooks(components, app.settings.intakeHooks);
  watchServers(app);
}

function watchServers({ host, requests, extensions }: Parts): void {
  requests.watchServers();
  for (const server of host.httpServers) extensions.notify('onServer', server);
}

function planPortEvent(_: unknown, { host, bus }: Parts): Step[] {
  const [server] = host.httpServers;
  const port = (server?.address() as AddressInfo | null)?.port ?? 0;
  return bus.plan(server && new WebServerInitializedEvent(host.application, port), 'events');
}

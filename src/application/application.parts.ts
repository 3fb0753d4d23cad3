import { oncePer } from '../engine/once.per.js';
import { ProbeEndpoints } from '../features/availability/probe.endpoints.js';
import { ComponentRegistry } from '../features/discovery/component.registry.js';
import { DeclarationReader } from '../features/discovery/declaration.reader.js';
import { isCondition } from '../features/environment/condition.decorators.js';
import type { Environment } from '../features/environment/environment.js';
import { TaskFailedEvent } from '../features/events/application.events.js';
import { InitializationPlanner } from '../features/initialization/initialization.planner.js';
import { markIntakeHooks } from '../features/initialization/intake.hooks.js';
import { LifecycleMembers } from '../features/lifecycle/lifecycle.members.js';
import { LifecyclePlanner } from '../features/lifecycle/lifecycle.planner.js';
import { RunnerPlanner } from '../features/runners/runner.planner.js';
import { RequestInterceptors } from '../features/web/request.interceptors.js';
import { WebListeners } from '../features/web/web.listeners.js';
import { logger } from '../nest/startup.logger.js';
import type { ApplicationCore } from './application.core.js';
import type { StartupSettings } from './startup.options.js';

/** Everything that startup and shutdown work with. */
export interface Parts extends ApplicationCore {
  readonly settings: StartupSettings;
  readonly environment: Environment;
  readonly registry: ComponentRegistry;
  readonly reader: DeclarationReader;
  readonly warnOnce: (warning: string) => void;
  readonly initialization: InitializationPlanner;
  readonly members: LifecycleMembers;
  readonly lifecycle: LifecyclePlanner;
  readonly runners: RunnerPlanner;
  readonly requests: RequestInterceptors;
  readonly web: WebListeners;
  readonly probes: ProbeEndpoints | undefined;
}

/** Makes the parts that need the options. */
export function createParts(
  core: ApplicationCore,
  settings: StartupSettings,
  environment: Environment,
): Parts {
  const { runner, bus, host, extensions } = core;
  const initialization = new InitializationPlanner(settings.parallelNestHooks);
  const reader = new DeclarationReader((it) =>
    isCondition(it) ? it.options(environment) : undefined,
  );
  const registry = new ComponentRegistry(
    core.modules,
    reader,
    core.ownModule,
    (found, isWholeApp) => {
      const providers = found.flatMap(({ instance, providers }) =>
        instance ? { instance, name: providers[0].tokenName } : [],
      );
      markIntakeHooks(found, settings.intakeHooks);
      extensions.showProviders(providers, isWholeApp);
      // A listener of failures also hears of those in the callbacks that follow its own destruction.
      bus.table.addComponents(found, (it, event) =>
        event instanceof TaskFailedEvent
          ? initialization.hasBeenLive(it)
          : initialization.isLive(it),
      );
    },
  );
  for (const listener of core.launch?.listeners ?? []) bus.table.add(listener);

  const requests = new RequestInterceptors(host);
  const probes = settings.probes && new ProbeEndpoints(settings.probes, core.availability);
  if (probes?.hasOwnPort === false) requests.add((...args) => probes.answer(...args));
  probes?.openEarly();
  const web = new WebListeners(core.webContext, runner, bus, requests);
  const members = new LifecycleMembers(
    registry,
    runner,
    core.state.ending,
    () => host.exitRequest !== undefined,
  );
  const lifecycle = new LifecyclePlanner(members, (it) => initialization.isLive(it));
  const runners = new RunnerPlanner(environment.arguments, settings);
  const warnOnce = oncePer(logger.warn);

  core.gate.decide(settings);
  extensions.notify('onOptions', settings, environment, registry);
  const features = {
    registry,
    reader,
    initialization,
    members,
    lifecycle,
    runners,
    requests,
    web,
    probes,
  };
  return { ...core, ...features, settings, environment, warnOnce };
}

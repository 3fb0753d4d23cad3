import { ProbeEndpoints } from '../availability/probe.endpoints.js';
import { ComponentRegistry } from '../discovery/component.registry.js';
import { DeclarationReader } from '../discovery/declaration.reader.js';
import { isCondition } from '../environment/condition.decorators.js';
import type { Environment } from '../environment/environment.js';
import { LISTENER } from '../events/event-listener.decorator.js';
import { InitializationPlanner } from '../initialization/initialization.planner.js';
import type { StartupSettings } from '../options/startup.options.js';
import { parallelSaving } from '../report/parallel.saving.js';
import { StartupReporter } from '../report/startup.reporter.js';
import { RunnerPlanner } from '../runners/runner.planner.js';
import { WebListeners } from '../web/web.listeners.js';
import type { ApplicationCore } from './application.core.js';
import { ComponentVetter } from '../startup/component.validator.js';
import type { ProcessOwner } from './run.mode.js';

export interface ApplicationInputs {
  readonly settings: StartupSettings;
  readonly environment: Environment;
  /** The package's own module class, whose hook is for apps that it does not drive. */
  readonly ownModule: unknown;
  readonly owner: ProcessOwner | undefined;
}

/** Everything that the two sequences work with, for one app. */
export interface ApplicationParts extends ApplicationCore, ApplicationInputs {
  readonly registry: ComponentRegistry;
  readonly initialization: InitializationPlanner;
  readonly runners: RunnerPlanner;
  readonly vetter: ComponentVetter;
  readonly web: WebListeners;
  readonly probes: ProbeEndpoints | undefined;
  readonly reporter: StartupReporter;
}

export function assemble(core: ApplicationCore, inputs: ApplicationInputs): ApplicationParts {
  const { modules, runner, bus, availability, webContext, host, sources } = core;
  const { settings, environment, ownModule, owner } = inputs;

  host.launcherOwnsSignals = owner !== undefined;
  for (const call of owner?.listeners ?? []) bus.table.add({ name: call.name || 'listener', call });

  const initialization = new InitializationPlanner(settings.parallelNestHooks);
  const reader = new DeclarationReader((it) =>
    isCondition(it) ? it.options(environment) : undefined,
  );
  const registry = new ComponentRegistry(
    modules,
    reader,
    ({ type }) => type === ownModule,
    (found, isWholeApp) => {
      const providers = found.flatMap(({ instance, providers }) =>
        instance ? { instance, name: providers[0].tokenName } : [],
      );
      const clients = host.propertyClients.map((instance) => ({ instance, name: 'of @Client()' }));
      sources.inspect([...providers, ...clients], isWholeApp);
      if (reader.kinds.has(LISTENER))
        bus.table.addComponents(found, (it) => initialization.isLive(it));
    },
  );

  sources.configure(settings);
  const { http } = sources;
  const probes = settings.probes && new ProbeEndpoints(settings.probes, availability);
  if (probes?.hasOwnPort === false)
    http.addInterceptor((request, response) => probes.answer(request, response));
  const web: WebListeners = new WebListeners(webContext, runner, bus, () =>
    http.addInterceptor((request, response) => {
      web.onRequest(request, response, host.application);
      return false;
    }),
  );

  const runners = new RunnerPlanner(environment.arguments, settings.coordinator);

  return {
    ...inputs,
    ...core,
    registry,
    initialization,
    web,
    probes,
    runners,
    vetter: new ComponentVetter(reader, web, runners, settings.runners),
    reporter: new StartupReporter(runner, core.boot, environment, () =>
      settings.parallelNestHooks || settings.concurrency
        ? 0
        : parallelSaving(runner.records, registry.all),
    ),
  };
}

import { ProbeEndpoints } from '../features/availability/probe.endpoints.js';
import type { Rollback } from './construction/application.construction.js';
import type { Component } from '../features/discovery/component.js';
import { ComponentRegistry } from '../features/discovery/component.registry.js';
import { DeclarationReader } from '../features/discovery/declaration.reader.js';
import { isCondition } from '../features/environment/condition.decorators.js';
import type { Environment } from '../features/environment/environment.js';
import { LISTENER } from '../features/events/event-listener.decorator.js';
import { InitializationPlanner } from '../features/initialization/initialization.planner.js';
import { LazyLoader } from './lazy.loader.js';
import { holdingsOf } from '../extensions/leaks/app.holdings.js';
import { LifecycleMember } from '../features/lifecycle/lifecycle.member.js';
import type { StartupSettings } from './startup.options.js';
import { parallelSaving } from '../extensions/report/parallel.saving.js';
import { StartupReporter } from '../extensions/report/startup.reporter.js';
import { RunnerPlanner } from '../features/runners/runner.planner.js';
import { ShutdownOutcome } from './shutdown/shutdown.outcome.js';
import { ShutdownSequence } from './shutdown/shutdown.sequence.js';
import { ComponentValidator } from './startup/component.validator.js';
import { StageExecutor } from './startup/stage.executor.js';
import { StartupSequence } from './startup/startup.sequence.js';
import { WebListeners } from '../features/web/web.listeners.js';
import type { ApplicationCore } from './application.core.js';
import { ApplicationOrchestrator } from './application.orchestrator.js';
import { ManualControl } from './manual.control.js';
import type { RunMode } from './run.mode.js';
import { TeardownQueue } from './teardown.queue.js';

export interface Inputs {
  readonly settings: StartupSettings;
  readonly environment: Environment;
  /** `StartupModule`. Its hook is left out, because it is for apps that we do not drive. */
  readonly ownModule: unknown;
  readonly mode: RunMode;
}

/** What `StartupService` and the launcher can do with an app whose options are known. */
export interface WiredApplication {
  readonly environment: Environment;
  readonly orchestrator: ApplicationOrchestrator;
  readonly rollback: Rollback;
  readonly lazy: LazyLoader;
  readonly manual: ManualControl;
  readonly reporter: StartupReporter;
  readonly outcome: ShutdownOutcome;
  describePlan(): string;
  initializedComponents(): Component[];
  /** Whether anything would bring work into an app that has no port. */
  hasRunningIntake(): boolean;
}

/** Makes the rest of an app's parts. Only this function sees them all; each is given what it uses. */
// prettier-ignore
export function wire(core: ApplicationCore, inputs: Inputs): WiredApplication {
  const { runner, bus, availability, host, sources, drain, state, boot, observers, ready, calls, leaks } = core;
  const { settings, environment, mode } = inputs;

  host.leavesSignalsAlone = mode.leavesSignalsAlone;
  for (const listener of mode.listeners) bus.table.add(listener);
  sources.configure(settings, mode.startsMicroservices);

  const { awaitCalls = false, drainTimeout } = settings.shutdown;
  if (awaitCalls === false) core.stopWatchingInstances();
  else {
    const findRequest = sources.http.handlers.running.createFinder();
    calls.configure({ runner, limit: awaitCalls, drainTimeout, findRequest });
    observers.push({ onReady: () => calls.start() });
    host.onClose = (closing) => calls.onClose(closing);
  }

  const initialization = new InitializationPlanner(settings.parallelNestHooks);
  const registry = createRegistry(core, inputs, initialization);
  const { probes, web } = createHttpFeatures(core, settings);
  const runners = new RunnerPlanner(environment.arguments, settings.coordinator);
  const validator = new ComponentValidator(registry.reader, web, runners, settings.runners, environment.arguments);
  const reporter = new StartupReporter(runner, boot, environment, () =>
    settings.parallelNestHooks || settings.concurrency ? 0 : parallelSaving(runner.records, registry.all),
  );
  const validate = (components: readonly Component[]): void => reporter.skip(validator.validate(components));
  const executorOf = (activity: string, halt: AbortSignal): StageExecutor =>
    new StageExecutor(runner, registry.reader.kinds, settings.concurrency, activity, halt);

  const startup = new StartupSequence({
    settings, environment, host, bus, availability, initialization, runners, web, probes, sources, boot,
    validate: () => validate(registry.all),
  });
  const shutdown = new ShutdownSequence({
    settings, runner, registry, initialization, host, bus, availability, web, drain, calls, observers,
    startsEnded: state.startsEnded,
    onDrained: () => state.moveTo('drained'),
    releaseOthers: () => Promise.all([probes?.close(), reporter.write()]),
  });
  const lazy = new LazyLoader({
    registry, initialization, runner, shutdown, validate,
    listeners: bus.table,
    executor: executorOf('Loading', state.startsEnded),
    startsEnded: state.startsEnded,
    isServing: () => state.is('ready', 'closing'),
  });
  const manual = new ManualControl({
    registry, initialization, state, shutdown,
    executor: executorOf('start()', state.ending),
    startsIntake: settings.intake,
    publish: (Event) => bus.publishEvent(new Event(host.application)),
  });
  const outcome = new ShutdownOutcome();
  const executor = executorOf('Startup', state.ending);
  const teardown = new TeardownQueue({ runner, state, shutdown, outcome, mode, drain, leaks, modules: core.modules, timeout: settings.shutdown.timeout });
  const orchestrator = new ApplicationOrchestrator({
    settings, mode, state, runner, startup, executor, lazy, shutdown, teardown, reporter, observers, ready,
    onStartOrEnd: () => {
      sources.onStartOrEnd();
      if (state.is('starting')) leaks.onStartupBegins();
    },
    onInitialized: () => (manual.isAllowed = true),
  });
  leaks.holdings = () => holdingsOf(core.modules, registry.all, inputs.ownModule, host.apps);
  observers.push({ onReady: () => leaks.onPeriodEnds() });
  observers.push({ onReady: () => boot.setRealApp(true), onEnding: () => boot.setRealApp(host.httpServers.some((it) => it.listening)) });
  probes?.openEarly();

  return {
    environment, orchestrator, lazy, manual, reporter, outcome,
    rollback: { registry, outcome, executor, orchestrator },
    describePlan: () => startup.describe(registry.all, validator.validate(registry.all)),
    initializedComponents: () => registry.all.filter((it) => initialization.isInitialized(it)),
    hasRunningIntake: () =>
      // Only with holdIntake: without it, a command that shares a worker's module has always exited.
      (settings.intake && settings.holdIntake && drain.hasWorker) ||
      registry.all.map((it) => LifecycleMember.of(it)).some((it) => it?.isIntake && it.isRunning()),
  };
}

function createRegistry(
  { modules, host, sources, bus }: ApplicationCore,
  { environment, ownModule }: Inputs,
  initialization: InitializationPlanner,
): ComponentRegistry {
  const reader = new DeclarationReader((it) =>
    isCondition(it) ? it.options(environment) : undefined,
  );
  const onFound = (found: readonly Component[], isWholeApp: boolean): void => {
    const providers = found.flatMap(({ instance, providers }) =>
      instance ? { instance, name: providers[0].tokenName } : [],
    );
    const clients = host.propertyClients.map((instance) => ({ instance, name: 'of @Client()' }));
    sources.inspect([...providers, ...clients], isWholeApp);
    if (reader.kinds.has(LISTENER))
      bus.table.addComponents(found, (it) => initialization.isLive(it));
  };
  return new ComponentRegistry(modules, reader, ({ type }) => type === ownModule, onFound);
}

function createHttpFeatures(
  { sources: { http }, availability, webContext, runner, bus, host }: ApplicationCore,
  settings: StartupSettings,
): { probes: ProbeEndpoints | undefined; web: WebListeners } {
  const probes = settings.probes && new ProbeEndpoints(settings.probes, availability);
  if (probes?.hasOwnPort === false)
    http.addInterceptor((request, response) => probes.answer(request, response));
  const web: WebListeners = new WebListeners(webContext, runner, bus, () =>
    http.addInterceptor((request, response) => {
      web.onRequest(request, response, host.application);
      return false;
    }),
  );
  return { probes, web };
}

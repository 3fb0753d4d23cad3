import { deferred, type Deferred } from '../engine/tasks/task.result.js';
import { TaskRunner } from '../engine/tasks/task.runner.js';
import { ApplicationAvailability } from '../features/availability/application.availability.js';
import { EventBus } from '../features/events/event.bus.js';
import { WebContext } from '../features/web/web.context.js';
import { rootModuleOf } from '../nest/nest.container.js';
import { NestHost } from '../nest/nest.host.js';
import { firstWarningAfter } from '../nest/test.runner.js';
import { ApplicationState } from './application.state.js';
import { Drain } from './drain/drain.js';
import { IntakeGate } from './drain/intake.gate.js';
import { ExtensionDispatcher } from './extension.dispatcher.js';
import type { AppFacts, Extension } from './extension.js';
import { FailurePublisher } from './failure.publisher.js';
import { isSwitchedOff } from './integrations.js';
import { standInFor } from './switched-off.integration.js';
import { logTasks } from './task.log.js';

/**
 * The parts of an app that need no options. They exist before any provider, so that factories are
 * watched from the first, and one that `forRootAsync` injects can itself inject `StartupService`.
 */
export interface ApplicationCore extends AppFacts {
  readonly extensions: ExtensionDispatcher;
  readonly drain: Drain;
  readonly bus: EventBus;
  readonly failures: FailurePublisher;
  readonly availability: ApplicationAvailability;
  readonly webContext: WebContext;
  readonly ready: Deferred;
}

/** What is known of an app when Nest begins to construct it. */
export type Origin = Omit<AppFacts, 'host' | 'state' | 'runner' | 'gate'>;

/** Makes the core of a run. What providers have injected from the `earlier` run's core is kept. */
export function createCore(
  origin: Origin,
  list: readonly Extension[],
  earlier?: ApplicationCore,
): ApplicationCore {
  const runner = new TaskRunner(firstWarningAfter(), (run, begin) =>
    extensions.aroundTask(run, begin),
  );
  const state = new ApplicationState();
  const drain = new Drain(runner);
  const extensions: ExtensionDispatcher = new ExtensionDispatcher(drain);
  // Only the injector of a testing module can take a mocker.
  const host = new NestHost('setMocker' in origin.injector);
  const facts = { ...origin, runner, state, host, gate: new IntakeGate() };
  logTasks(runner, host);
  runner.on('end', (run) => extensions.notify('onTaskEnd', run));
  for (const extension of list) {
    const isOff = isSwitchedOff(extension.name, origin.integrations);
    extensions.attach(isOff ? standInFor(extension) : extension, facts);
  }
  const bus = earlier?.bus.reopen(runner) ?? new EventBus(runner);
  const sourceOf = (): unknown => host.application ?? rootModuleOf(origin.modules);
  const failures = new FailurePublisher(runner, bus, sourceOf);
  const availability = earlier?.availability.reset() ?? new ApplicationAvailability(bus);
  const webContext = earlier?.webContext ?? new WebContext();
  return {
    ...facts,
    extensions,
    drain,
    bus,
    failures,
    availability,
    webContext,
    ready: deferred(),
  };
}

import type { ModuleRef, ModulesContainer } from '@nestjs/core';
import { ApplicationAvailability } from '../availability/application.availability.js';
import { ApplicationSources } from '../drain/application.sources.js';
import { Drain } from '../drain/drain.js';
import { EventBus } from '../events/event.bus.js';
import { modulesOf } from '../nest/nest.container.js';
import { NestHost } from '../nest/nest.host.js';
import { deferred, type Deferred } from '../tasks/task.result.js';
import { TaskRunner } from '../tasks/task.runner.js';
import { WebContext } from '../web/web.context.js';
import { ApplicationState } from './application.state.js';

/**
 * The parts of an app that need no options. They are apart from the rest so that a provider which
 * `forRootAsync` injects can still inject the publisher or `StartupService` without a cycle.
 */
export interface ApplicationCore {
  readonly moduleRef: ModuleRef;
  readonly modules: ModulesContainer;
  readonly state: ApplicationState;
  readonly runner: TaskRunner;
  readonly host: NestHost;
  readonly drain: Drain;
  readonly sources: ApplicationSources;
  readonly bus: EventBus;
  readonly availability: ApplicationAvailability;
  readonly webContext: WebContext;
  readonly ready: Deferred;
}

export const APPLICATION_CORE = Symbol('nestjs-startup:core');

export function createCore(moduleRef: ModuleRef): ApplicationCore {
  const runner = new TaskRunner();
  const bus = new EventBus(runner);
  const availability = new ApplicationAvailability(bus);
  const host = new NestHost();
  const state = new ApplicationState();
  const drain = new Drain(runner, state.ending);
  return {
    moduleRef,
    modules: modulesOf(moduleRef),
    state,
    runner,
    host,
    drain,
    sources: new ApplicationSources(drain, host),
    bus,
    availability,
    webContext: new WebContext(),
    ready: deferred(),
  };
}

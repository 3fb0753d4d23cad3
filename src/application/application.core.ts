import type { ModulesContainer } from '@nestjs/core';
import { ApplicationAvailability } from '../features/availability/application.availability.js';
import { CallFollower } from '../extensions/calls/call.follower.js';
import { Drain } from './drain/drain.js';
import { EventBus } from '../features/events/event.bus.js';
import { ApplicationSources } from '../extensions/application.sources.js';
import { LeakFinder } from '../extensions/leaks/leak.finder.js';
import { watchInstances } from '../extensions/calls/instance.watch.js';
import { NestHost } from '../nest/nest.host.js';
import { firstWarningAfter } from '../nest/test.runner.js';
import {
  applications,
  type ApplicationObserver,
  type ObservedApplication,
} from '../extensions/report/application.channel.js';
import { BootTimeline } from '../extensions/report/boot.timeline.js';
import { TaskLog } from './task.log.js';
import { deferred, type Deferred } from '../engine/tasks/task.result.js';
import { TaskRunner } from '../engine/tasks/task.runner.js';
import { WebContext } from '../features/web/web.context.js';
import { ApplicationState } from './application.state.js';

/**
 * The parts of an app that need no options. They exist before any provider, so that factories are
 * watched from the first, and one that `forRootAsync` injects can itself inject `StartupService`.
 */
export interface ApplicationCore {
  readonly modules: ModulesContainer;
  readonly boot: BootTimeline;
  readonly observers: ApplicationObserver[];
  readonly state: ApplicationState;
  readonly runner: TaskRunner;
  readonly host: NestHost;
  readonly drain: Drain;
  readonly leaks: LeakFinder;
  readonly calls: CallFollower;
  readonly stopWatchingInstances: () => void;
  readonly sources: ApplicationSources;
  readonly bus: EventBus;
  readonly availability: ApplicationAvailability;
  readonly webContext: WebContext;
  readonly ready: Deferred;
}

/** `earlier` is the core of a life that is over. What providers have injected from it is kept. */
export function createCore(
  modules: ModulesContainer,
  scanBeganAt: number | undefined,
  earlier?: ApplicationCore,
): ApplicationCore {
  const runner = new TaskRunner(firstWarningAfter());
  const bus = earlier?.bus.reopen(runner) ?? new EventBus(runner);
  const availability = earlier?.availability.reset() ?? new ApplicationAvailability(bus);
  const host = new NestHost();
  const state = new ApplicationState();
  const drain = new Drain(runner, state.ending);
  const calls = earlier?.calls ?? new CallFollower();
  const boot = new BootTimeline(scanBeganAt);
  const observers: ApplicationObserver[] = [];
  applications.publish({
    boot: () => boot.report(),
    observe: (observer) => void observers.push(observer),
  } satisfies ObservedApplication);
  runner.observers.push(new TaskLog(runner.signal), ...observers);
  return {
    modules,
    boot,
    observers,
    state,
    runner,
    host,
    drain,
    leaks: new LeakFinder(),
    calls,
    stopWatchingInstances: watchInstances(modules, calls),
    sources: new ApplicationSources(drain, host),
    bus,
    availability,
    webContext: earlier?.webContext ?? new WebContext(),
    ready: deferred(),
  };
}

import { planTogether } from '../../engine/graph/graph.planner.js';
import { runTask, schedule } from '../../engine/graph/graph.scheduler.js';
import { internalTask, type Task } from '../../engine/tasks/task.js';
import { sleep } from '../../engine/tasks/task.result.js';
import type { Budget } from '../../engine/time/budget.js';
import type { Component } from '../../features/discovery/component.js';
import {
  ApplicationFailedEvent,
  ContextClosedEvent,
} from '../../features/events/application.events.js';
import { isStartedAsIntake, planIntakeStop } from '../../features/initialization/intake.hooks.js';
import { planHookRound, type NestHook } from '../../features/initialization/nest-hook.planner.js';
import { phaseBudgets, type LifecycleGroup } from '../../features/lifecycle/lifecycle.planner.js';
import type { ClosingAdapters } from '../../nest/closing.adapters.js';
import { rootModuleOf } from '../../nest/nest.container.js';
import type { Parts } from '../application.parts.js';
import { awaitWork } from '../drain/background.work.js';
import type { Pass, Row } from './shutdown.pass.js';

// What each row of the table in `shutdown.ts` does.

export function turnReadinessOff(pass: Pass): Promise<void> {
  const { bus, availability } = pass.app;
  return pass.runRound(bus.plan(availability.close(), 'closing'));
}

export function publishClosedEvent(pass: Pass): Promise<void> {
  const { bus, host } = pass.app;
  return pass.runRound(bus.plan(new ContextClosedEvent(host.application), 'closing'));
}

/** If Nest has made no app, the root module is the source of the event. */
export function publishFailedEvent(pass: Pass): Promise<void> {
  const { bus, host, modules, state } = pass.app;
  const event = new ApplicationFailedEvent(host.application ?? rootModuleOf(modules), state.reason);
  return pass.runRound(bus.plan(event, 'closing'));
}

/** The app serves through `shutdown.delay`, while load balancers notice that it is not ready. */
export async function keepServing({ app }: Pass): Promise<void> {
  const { launch, settings, runner, extensions } = app;
  if (!mayBeSentTraffic(app) || launch?.skipsDelay) return;
  const { delay } = settings.shutdown;
  const run: Task['run'] = ({ signal }) => sleep(delay, signal);
  const own: Task[] = delay
    ? [{ name: 'shutdown.delay', stage: 'closing', mayRunLong: true, run }]
    : [];
  await schedule(runner, planTogether([...own, ...extensions.notify('delays').flat()]));
}

/** Readiness can turn on before startup is over, so an app that is still starting may get traffic. */
export function mayBeSentTraffic({ state, availability }: Parts): boolean {
  return state.is('closing') || (state.is('cancelled') && availability.hasAcceptedTraffic);
}

export function abortAppSignal({ app }: Pass): void {
  app.runner.abort();
}

/** Stops all that brings work in, and waits for the work that the app has taken. */
export async function drainWork(pass: Pass): Promise<void> {
  const { drain, state, extensions } = pass.app;
  await Promise.all([
    drain.run(pass.drainBudget, () => callIntakeHooks(pass)),
    stopComponents(pass, 'intake', pass.drainBudget),
  ]);
  // A handler may have left work running, and so may `handleDisconnect`.
  await awaitBackgroundWork(pass);
  if (await drain.disconnectClients()) await awaitBackgroundWork(pass);
  drain.isOver = true;
  state.moveTo('drained');
  extensions.notify('onDrained');
}

export function callIntakeHooks(pass: Pass): Promise<void> {
  const { initialization, host, settings } = pass.app;
  const isDue = (component: Component): boolean => {
    if (!settings.intake && isStartedAsIntake(component)) return false;
    return pass.scope.callsAllNestHooks || initialization.isInitialized(component);
  };
  const steps = planIntakeStop(pass.components, isDue, host.signal);
  return pass.runRound(steps, () => pass.drainBudget.remaining);
}

export function stopIntakeComponents(pass: Pass): Promise<void> {
  return stopComponents(pass, 'intake');
}

export function stopOtherComponents(pass: Pass): Promise<void> {
  return stopComponents(pass, 'regular');
}

export function destroyWebContext(pass: Pass): Promise<void> {
  return pass.runRound(pass.app.web.planDestroyed(pass.components));
}

export function destroyProviders(pass: Pass): Promise<void> {
  const { callsAllNestHooks = false } = pass.scope;
  return pass.runRound(pass.app.initialization.planDestroy(pass.components, callsAllNestHooks));
}

/** In `close()`, only `shutdown.timeout` bounds such a hook, because Nest sets no limit. */
export function callNestHook(hook: NestHook): Row {
  return (pass) => {
    const { initialization, host } = pass.app;
    if (pass.scope.callsAllNestHooks)
      return pass.runRound(planHookRound(pass.components, hook, host.signal), () => undefined);
    const initialized = pass.components.filter((it) => initialization.isInitialized(it));
    return pass.runRound(planHookRound(initialized, hook, undefined));
  };
}

export function closeNestAdapters(adapters: ClosingAdapters): Row {
  return ({ app: { drain, runner, settings } }) => {
    drain.dispose();
    const task = {
      ...internalTask("The closing of Nest's adapters", 'shutdown', () => adapters.close()),
      unfinished: () => adapters.unfinished,
    };
    return runTask(runner, task, settings.shutdown.phaseTimeout);
  };
}

/** After a failed start nobody may call `close()`, so the sources are closed here as Nest would. */
export function closeSources({ app: { drain } }: Pass): Promise<void> {
  drain.dispose();
  return drain.closeSources();
}

export async function flushSenders(pass: Pass): Promise<void> {
  await pass.app.drain.flushSenders();
  await pass.awaitNewWork();
}

/** Closes what the package itself holds, and lets the extensions write their last output. */
export function releaseOwnResources({ app, deadline }: Pass): Promise<void> {
  const { bus, probes, extensions } = app;
  bus.close();
  return deadline.waitFor(Promise.all([probes?.close(), extensions.notifyAndWait('onReleased')]));
}

/** Each stop gets what is left of its phase's timeout, and no more than is left of `budget`. */
function stopComponents(pass: Pass, group: LifecycleGroup, budget?: Budget): Promise<void> {
  const { lifecycle, settings } = pass.app;
  const timeInPhase = phaseBudgets(settings.shutdown);
  return pass.runRound(lifecycle.planClose(pass.components, group), (step) =>
    Math.min(timeInPhase(step), budget?.remaining ?? Infinity),
  );
}

/** Tracked work may leave calls running, and a call may begin tracked work. */
async function awaitBackgroundWork({ app, drainBudget }: Pass): Promise<void> {
  await awaitWork(app.runner, drainBudget.remaining);
  await Promise.all(app.extensions.notify('finishWork', drainBudget.remaining));
  await awaitWork(app.runner, drainBudget.remaining);
}

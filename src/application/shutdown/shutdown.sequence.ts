import { planTogether } from '../../engine/graph/graph.planner.js';
import { runTask, schedule, type ScheduleOptions } from '../../engine/graph/graph.scheduler.js';
import type { Step } from '../../engine/graph/graph.step.js';
import { internalTask, type Task } from '../../engine/tasks/task.js';
import { sleep } from '../../engine/tasks/task.result.js';
import { Budget } from '../../engine/time/budget.js';
import type { Component } from '../../features/discovery/component.js';
import {
  ApplicationFailedEvent,
  ContextClosedEvent,
} from '../../features/events/application.events.js';
import { planIntakeStop } from '../../features/initialization/intake.hooks.js';
import { planHookRound, type NestHook } from '../../features/initialization/nest-hook.planner.js';
import {
  phaseBudgets,
  planStop,
  type LifecycleGroup,
} from '../../features/lifecycle/lifecycle.planner.js';
import { rootModuleOf } from '../../nest/nest.container.js';
import type { Parts } from '../application.parts.js';
import { awaitWork } from '../drain/background.work.js';
import { awaitCancelledWork } from './cancelled.work.js';

/** What one pass through the table undoes. */
export interface Scope {
  /** As `close()` does, because Nest would. Otherwise only initialised providers get theirs. */
  readonly callsAllNestHooks: boolean;
  /** The components of a lazy load that has failed, while the app goes on. */
  readonly only?: ReadonlySet<Component>;
  readonly disposeNest?: () => Promise<unknown>;
}

export const CLOSING: Scope = { callsAllNestHooks: true };
export const UNDOING: Scope = { callsAllNestHooks: false };

type Pass = Parts &
  Scope & { readonly budget: Budget; readonly components: () => readonly Component[] };

type StepNumber = '1' | '2' | '3' | '4' | '5' | '6' | '7a' | '7b' | '7c';

/**
 * Shutdown, top to bottom, as `docs/sequence.md` numbers it. Each task knows whether it is due, so
 * any row can run again and undoes only what is left. Nothing here rejects.
 */
const SHUTDOWN: ReadonlyArray<{ step: StepNumber; isForWholeApp?: true; run(it: Pass): unknown }> =
  [
    { step: '1', run: (it) => runRound(it, it.bus.plan(it.availability.close(), 'closing')) },
    { step: '1', run: (it) => runRound(it, it.bus.plan(closingEvent(it), 'closing')) },
    { step: '2', run: keepServing },
    { step: '3', run: ({ runner }) => runner.abort(), isForWholeApp: true },
    { step: '3', run: (it) => awaitCancelledWork(it, it.budget, it.only) },
    { step: '3', run: drain, isForWholeApp: true },
    // These two are only for what was still starting during the drain, and for a lazy load.
    { step: '4', run: callIntakeHooks },
    { step: '4', run: (it) => stopComponents(it, it.components(), 'intake', { isFinal: true }) },
    { step: '4', run: (it) => stopComponents(it, it.components(), 'regular', { isFinal: true }) },
    {
      step: '4',
      run: (it) => awaitWork(it.runner, it.settings.shutdown.phaseTimeout),
      isForWholeApp: true,
    },
    { step: '5', run: (it) => runRound(it, it.web.planDestroyed(it.components())) },
    {
      step: '6',
      run: (it) =>
        runRound(it, it.initialization.planDestroy(it.components(), it.callsAllNestHooks)),
    },
    { step: '7a', run: (it) => callNestHook(it, 'beforeApplicationShutdown') },
    { step: '7b', run: closeAdapters, isForWholeApp: true },
    { step: '7c', run: (it) => callNestHook(it, 'onApplicationShutdown') },
  ];

/** Runs the steps from `first` to `last`. */
export async function shutDown(
  app: Parts,
  first: StepNumber,
  last: StepNumber,
  scope: Scope,
): Promise<void> {
  const { only } = scope;
  let budget: Budget | undefined;
  const pass: Pass = {
    ...app,
    ...scope,
    // The placeholders keep the order across a `forwardRef` cycle.
    components: () => app.registry.all.filter((it) => !only || only.has(it) || it.isPlaceholder),
    /** `drainTimeout`, counted from the first row that uses it. */
    get budget() {
      return (budget ??= new Budget(app.settings.shutdown.drainTimeout));
    },
  };
  for (const row of SHUTDOWN) {
    if (row.step >= first && row.step <= last && !(only && row.isForWholeApp)) await row.run(pass);
  }
}

export function stopComponents(
  app: Parts,
  components: readonly Component[],
  group: LifecycleGroup,
  { isFinal, budget }: { isFinal: boolean; budget?: Budget },
): Promise<void> {
  const isLive = (component: Component): boolean => app.initialization.isLive(component);
  const inPhase = phaseBudgets(app.settings.shutdown);
  return runRound(app, planStop(components, group, { isFinal, isLive }), (step) =>
    Math.min(inPhase(step), budget?.remaining ?? Infinity),
  );
}

/** If Nest has made no app, the root module is the source of a failure's event. */
function closingEvent({ state, host, modules }: Pass): object {
  if (!state.is('failed')) return new ContextClosedEvent(host.application);
  return new ApplicationFailedEvent(host.application ?? rootModuleOf(modules), state.reason);
}

async function keepServing({ state, launch, settings, runner, extensions }: Pass): Promise<void> {
  if (!state.is('closing') || launch?.skipsDelay) return;
  const { delay } = settings.shutdown;
  const run: Task['run'] = ({ signal }) => sleep(delay, signal);
  const own: Task[] = delay
    ? [{ name: 'shutdown.delay', stage: 'closing', mayRunLong: true, run }]
    : [];
  await schedule(runner, planTogether([...own, ...extensions.tell('delays').flat()]));
}

async function drain(it: Pass): Promise<void> {
  const { drain, budget } = it;
  await Promise.all([
    drain.run(budget, () => callIntakeHooks(it)),
    stopComponents(it, it.components(), 'intake', { isFinal: true, budget }),
  ]);
  // A handler may have left work running, and so may `handleDisconnect`.
  await awaitBackground(it);
  if (await drain.disconnectClients()) await awaitBackground(it);
  drain.isOver = true;
  it.state.moveTo('drained');
  it.extensions.tell('onDrained');
}

function callIntakeHooks(it: Pass): Promise<void> {
  const isDue = (each: Component): boolean =>
    it.callsAllNestHooks || it.initialization.isInitialized(each);
  return runRound(
    it,
    planIntakeStop(it.components(), isDue, it.host.signal),
    () => it.budget.remaining,
  );
}

/** Tracked work may leave calls running, and a call may begin tracked work. */
async function awaitBackground({ runner, extensions, budget }: Pass): Promise<void> {
  await awaitWork(runner, budget.remaining);
  await Promise.all(extensions.tell('finishWork', budget.remaining));
  await awaitWork(runner, budget.remaining);
}

/** In `close()`, only `shutdown.timeout` bounds these hooks, because Nest sets no limit. */
function callNestHook(it: Pass, hook: NestHook): Promise<void> {
  if (it.callsAllNestHooks)
    return runRound(it, planHookRound(it.components(), hook, it.host.signal), () => undefined);
  const initialized = it.components().filter((each) => it.initialization.isInitialized(each));
  return runRound(it, planHookRound(initialized, hook, undefined));
}

/** After a failed start nobody may call `close()`, so the sources are closed here as Nest would. */
function closeAdapters({ drain, runner, settings, disposeNest }: Pass): Promise<void> {
  drain.dispose();
  if (!disposeNest) return drain.closeSources();
  const task = internalTask("Nest's adapters", 'shutdown', disposeNest);
  return runTask(runner, task, settings.shutdown.phaseTimeout);
}

/** Once the drain is over, each round of callbacks ends with the calls that it has left running. */
async function runRound(
  { runner, settings, drain, extensions }: Parts,
  steps: readonly Step[],
  timeout: ScheduleOptions['timeout'] = () => settings.shutdown.phaseTimeout,
): Promise<void> {
  await schedule(runner, steps, { concurrency: settings.concurrency, timeout });
  if (drain.isOver && steps.length > 0) await Promise.all(extensions.tell('finishWork', Infinity));
}

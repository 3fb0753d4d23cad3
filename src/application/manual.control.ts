import { StartupError } from '../engine/errors/startup.error.js';
import { inRunOrder } from '../engine/graph/graph.planner.js';
import { schedule } from '../engine/graph/graph.scheduler.js';
import type { Step } from '../engine/graph/graph.step.js';
import { failureOf } from '../engine/tasks/task.failure.js';
import { hasFailed } from '../engine/tasks/task.record.js';
import { ignore } from '../engine/tasks/task.result.js';
import type { TaskRun } from '../engine/tasks/task.run.js';
import type { Component } from '../features/discovery/component.js';
import { ContextStartedEvent, ContextStoppedEvent } from '../features/events/application.events.js';
import type { LifecycleMember } from '../features/lifecycle/lifecycle.member.js';
import { phaseBudgets } from '../features/lifecycle/lifecycle.planner.js';
import type { Parts } from './application.parts.js';
import { CallQueue } from './call.queue.js';
import { StageExecutor } from './startup/stage.executor.js';

/**
 * Starts and stops components by hand: all of them, or one. Once shutdown has begun, a start rejects
 * and a stop does nothing more, because requests may still be using the components.
 */
export class ManualControl {
  private isAllowed = false;
  private readonly queue = new CallQueue();

  constructor(private readonly app: Parts) {
    app.members.on('unwantedStart', (it) => this.stopUnwanted(app.members.of(it)!));
  }

  /** Startup calls this once every provider is initialised. */
  allow(): void {
    this.isAllowed = true;
  }

  async start(): Promise<void> {
    const { members, bus, host } = this.app;
    let published: Promise<void> | undefined;
    await this.queue.add('StartupService.start()', async () => {
      this.checkCanStart();
      const chosen = this.askToRun(members.among(this.live));
      await this.runStarts(chosen.filter((it) => !it.isIntake));
      await this.runStarts(chosen.filter((it) => it.isIntake));
      // The event begins before the next call does. That does not wait for it, so a listener may make one.
      published = bus.publishEvent(new ContextStartedEvent(host.application));
    });
    await published;
  }

  async stop(): Promise<void> {
    const { state, members, bus, host } = this.app;
    let published: Promise<void> | undefined;
    await this.queueStop('StartupService.stop()', async () => {
      const chosen = members.among(this.live).filter(({ request }) => request !== 'close');
      for (const member of chosen) if (member.request === 'run') member.request = 'pause';
      members.updateBlocks();
      await this.runStops(chosen.filter((it) => it.isIntake));
      await this.runStops(chosen.filter((it) => !it.isIntake));
      if (!state.ending.aborted)
        published = bus.publishEvent(new ContextStoppedEvent(host.application));
    });
    await published;
  }

  startOne(member: LifecycleMember): Promise<void> {
    const { members } = this.app;
    return this.queue.add(`component(${member.name}).start()`, async () => {
      this.checkCanStart(member);
      const chosen = this.askToRun(members.withInjected(member));
      await this.runStarts(chosen);
      const dependants = members.withDependants(chosen);
      await this.runStarts(dependants.filter((it) => it.isOwedStart && it.state.is('stopped')));
    });
  }

  /** The stops run one at a time, so that none begins after one has failed. */
  stopOne(member: LifecycleMember): Promise<void> {
    const { state, members, lifecycle, settings } = this.app;
    const name = `component(${member.name}).stop()`;
    return this.queueStop(name, async () => {
      const earlier = member.request;
      if (earlier === 'close') return;
      member.request = 'pause';
      members.updateBlocks();
      const steps = lifecycle.planStop(this.live, members.withDependants([member]));
      for (const step of inRunOrder(steps)) {
        if (state.ending.aborted) return;
        const run = await this.runStop(step, phaseBudgets(settings.shutdown)(step), name);
        if (!run || !hasFailed(run.record)) continue;
        // A component that the failure has kept from stopping is not paused either.
        if (run.task !== member.stop && member.request === 'pause') member.request = earlier;
        members.updateBlocks();
        throw failureOf(run, name);
      }
    });
  }

  private get live(): Component[] {
    const { registry, initialization } = this.app;
    return this.isAllowed ? registry.all.filter((it) => initialization.isLive(it)) : [];
  }

  private checkCanStart(member?: LifecycleMember): void {
    const { state, settings } = this.app;
    const refuse = (what: string, fix: string): never => {
      throw new StartupError('INVALID_STATE', what, { fix });
    };
    const later = 'call it from a runner, or after init() or listen().';
    if (!this.isAllowed) refuse('start() was called before the providers were initialised.', later);
    state.ending.throwIfAborted();
    if (member && (member.request === 'close' || !this.live.includes(member.component)))
      refuse(
        `${member.name} belongs to a lazy load that has not succeeded.`,
        'await load() first.',
      );
    if (member?.isIntake && !settings.intake) {
      const what = `${member.name} is an intake component, and this process takes no work.`;
      refuse(what, 'start it in a process that does not set "intake" to false.');
    }
  }

  /** Returns those that can be asked, which are all but the components of a failed lazy load. */
  private askToRun(candidates: readonly LifecycleMember[]): LifecycleMember[] {
    const chosen = candidates.filter(({ request }) => request !== 'close');
    for (const member of chosen) member.request = 'run';
    this.app.members.updateBlocks();
    return chosen;
  }

  private async runStarts(chosen: readonly LifecycleMember[]): Promise<void> {
    const { state, lifecycle } = this.app;
    const executor = new StageExecutor(this.app, 'start()', state.ending);
    await executor.run({ plan: (all) => lifecycle.planStart(all, chosen) }, this.live);
    // A start is not due while a retry is in flight in the background, so that stands for it.
    await Promise.all(chosen.map((it) => it.whenStartEnds()));
  }

  private async queueStop(name: string, stop: () => Promise<void>): Promise<void> {
    const { ending } = this.app.state;
    if (!ending.aborted)
      await this.queue.add(name, async () => (ending.aborted ? undefined : stop()));
  }

  private async runStops(chosen: readonly LifecycleMember[]): Promise<void> {
    const { state, runner, settings, lifecycle } = this.app;
    const timeout = phaseBudgets(settings.shutdown);
    const options = {
      concurrency: settings.concurrency,
      timeout,
      halt: state.ending,
      caller: 'stop()',
    };
    // A failed stop is only logged, so the plan rejects only because shutdown has taken over.
    await schedule(runner, lifecycle.planStop(this.live, chosen), options).catch(ignore);
  }

  /** Resolves with nothing if the step has no task that is due. */
  private runStop({ task }: Step, timeout: number, caller: string): Promise<TaskRun | undefined> {
    return new Promise((resolve) => {
      const run = task && this.app.runner.start(task, { timeout }, resolve);
      if (run) run.waiters = () => [caller];
      else resolve(undefined);
    });
  }

  /** By the time that its turn comes, the component may have been stopped, or started by hand. */
  private stopUnwanted(member: LifecycleMember): void {
    void this.queueStop(`The stop of ${member.name}`, async () => {
      if (!member.mayRun && member.state.is('running', 'retrying')) await this.runStops([member]);
    });
  }
}

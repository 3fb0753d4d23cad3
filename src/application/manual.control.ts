import { StartupError } from '../engine/errors/startup.error.js';
import { schedule } from '../engine/graph/graph.scheduler.js';
import { ignore } from '../engine/tasks/task.result.js';
import type { Component } from '../features/discovery/component.js';
import { ContextStartedEvent, ContextStoppedEvent } from '../features/events/application.events.js';
import type { LifecycleMember } from '../features/lifecycle/lifecycle.member.js';
import { phaseBudgets } from '../features/lifecycle/lifecycle.planner.js';
import type { Parts } from './application.parts.js';
import { StageExecutor, type Stage } from './startup/stage.executor.js';

/** `StartupService.start()` and `stop()`. Calls take effect one at a time, in the order made. */
export class ManualControl {
  private isAllowed = false;
  private queue: Promise<unknown> = Promise.resolve();

  constructor(private readonly app: Parts) {
    app.members.onUnwantedStart = (member) => void this.inTurn(() => this.stopIfUnwanted(member));
  }

  /** Startup calls this once every provider is initialised. */
  allow(): void {
    this.isAllowed = true;
  }

  async start(): Promise<void> {
    const { members, bus, host } = this.app;
    await this.inTurn(async () => {
      this.checkCanStart();
      const chosen = members.among(this.live).filter(({ request }) => request !== 'close');
      for (const member of chosen) member.request = 'run';
      members.updateBlocks();
      await this.runStarts(chosen);
    });
    await bus.publishEvent(new ContextStartedEvent(host.application));
  }

  /** Once shutdown has begun this does nothing more, because requests may still use the components. */
  async stop(): Promise<void> {
    const { state, members, bus, host } = this.app;
    if (state.ending.aborted) return;
    await this.inTurn(async () => {
      if (state.ending.aborted) return;
      const chosen = members.among(this.live).filter(({ request }) => request !== 'close');
      for (const member of chosen) if (member.request === 'run') member.request = 'pause';
      members.updateBlocks();
      await this.runStops(chosen);
    });
    if (!state.ending.aborted) await bus.publishEvent(new ContextStoppedEvent(host.application));
  }

  private get live(): Component[] {
    const { registry, initialization } = this.app;
    return this.isAllowed ? registry.all.filter((it) => initialization.isLive(it)) : [];
  }

  private checkCanStart(): void {
    if (!this.isAllowed) {
      throw new StartupError(
        'INVALID_STATE',
        'start() was called before the providers were initialised.',
        { fix: 'call it from a runner, or after init() or listen().' },
      );
    }
    this.app.state.ending.throwIfAborted();
  }

  private async runStarts(chosen: readonly LifecycleMember[]): Promise<void> {
    const { state, lifecycle } = this.app;
    const executor = new StageExecutor(this.app, 'start()', state.ending);
    for (const group of ['regular', 'intake'] as const) {
      const plan: Stage['plan'] = (all) => lifecycle.planStart(all, group, chosen);
      await executor.run({ plan }, this.live);
    }
  }

  private async runStops(chosen: readonly LifecycleMember[]): Promise<void> {
    const { state, runner, settings, lifecycle } = this.app;
    for (const group of ['intake', 'regular'] as const) {
      const steps = lifecycle.planStop(this.live, group, new Set(chosen));
      const timeout = phaseBudgets(settings.shutdown);
      const options = { concurrency: settings.concurrency, timeout, halt: state.ending };
      // A failed stop is only logged, so the plan rejects only because shutdown has taken over.
      await schedule(runner, steps, options).catch(ignore);
    }
  }

  /** By the time that its turn comes, the component may have been stopped, or started by hand. */
  private async stopIfUnwanted(member: LifecycleMember): Promise<void> {
    if (!member.mayRun && member.state.is('running')) await this.runStops([member]);
  }

  private inTurn(work: () => Promise<void>): Promise<void> {
    const result = this.queue.then(work);
    this.queue = result.catch(ignore);
    return result;
  }
}

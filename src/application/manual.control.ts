import { StartupError } from '../engine/errors/startup.error.js';
import { schedule } from '../engine/graph/graph.scheduler.js';
import type { Component } from '../features/discovery/component.js';
import { ContextStartedEvent, ContextStoppedEvent } from '../features/events/application.events.js';
import { phaseBudgets, planStart, planStop } from '../features/lifecycle/lifecycle.planner.js';
import type { Parts } from './application.parts.js';
import { StageExecutor } from './startup/stage.executor.js';

/** `StartupService.start()` and `stop()`. Calls take effect one at a time, in the order made. */
export class ManualControl {
  private isAllowed = false;
  private queue: Promise<unknown> = Promise.resolve();

  constructor(private readonly app: Parts) {}

  /** Startup calls this once every provider is initialised. */
  allow(): void {
    this.isAllowed = true;
  }

  async start(): Promise<void> {
    const { state, settings, bus, host } = this.app;
    const executor = new StageExecutor(this.app, 'start()', state.ending);
    await this.inTurn(async () => {
      if (!this.isAllowed) {
        throw new StartupError(
          'INVALID_STATE',
          'start() was called before the providers were initialised.',
          {
            fix: 'call it from a runner, or after init() or listen().',
          },
        );
      }
      for (const group of ['regular', 'intake'] as const) {
        if (group === 'intake' && !settings.intake) continue;
        await executor.run({ plan: (all) => planStart(all, group, true) }, this.live);
      }
    });
    await bus.publishEvent(new ContextStartedEvent(host.application));
  }

  async stop(): Promise<void> {
    const { state, bus, host, runner, settings } = this.app;
    // Shutdown stops everything itself, and must not have that done under draining requests.
    if (state.ending.aborted) return;
    await this.inTurn(async () => {
      for (const group of ['intake', 'regular'] as const) {
        const steps = planStop(this.live, group, { isFinal: false, isLive: () => true });
        const timeout = phaseBudgets(settings.shutdown);
        await schedule(runner, steps, { concurrency: settings.concurrency, timeout });
      }
    });
    await bus.publishEvent(new ContextStoppedEvent(host.application));
  }

  private get live(): Component[] {
    const { registry, initialization } = this.app;
    return this.isAllowed ? registry.all.filter((it) => initialization.isLive(it)) : [];
  }

  private inTurn(work: () => Promise<void>): Promise<void> {
    const result = this.queue.then(work);
    this.queue = result.catch(() => {});
    return result;
  }
}

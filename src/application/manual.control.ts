import type { Component } from '../features/discovery/component.js';
import type { ComponentRegistry } from '../features/discovery/component.registry.js';
import { StartupError } from '../engine/errors/startup.error.js';
import { ContextStartedEvent, ContextStoppedEvent } from '../features/events/application.events.js';
import type { InitializationPlanner } from '../features/initialization/initialization.planner.js';
import { planStartAll } from '../features/lifecycle/lifecycle.planner.js';
import type { ShutdownSequence } from './shutdown/shutdown.sequence.js';
import type { StageExecutor } from './startup/stage.executor.js';
import type { ApplicationState } from './application.state.js';

interface Uses {
  readonly registry: ComponentRegistry;
  readonly initialization: InitializationPlanner;
  readonly state: ApplicationState;
  readonly shutdown: ShutdownSequence;
  readonly executor: StageExecutor;
  readonly startsIntake: boolean;
  publish(event: typeof ContextStartedEvent | typeof ContextStoppedEvent): Promise<void>;
}

/** `StartupService.start()` and `stop()`. Calls take effect one at a time, in the order made. */
export class ManualControl {
  /** Set once every provider is initialised. */
  isAllowed = false;
  private queue: Promise<unknown> = Promise.resolve();

  constructor(private readonly uses: Uses) {}

  async start(): Promise<void> {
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
        if (group === 'intake' && !this.uses.startsIntake) continue;
        await this.uses.executor.run({ plan: (all) => planStartAll(all, group) }, this.live);
      }
    });
    await this.uses.publish(ContextStartedEvent);
  }

  async stop(): Promise<void> {
    // Shutdown stops everything itself, and must not have that done under draining requests.
    if (this.uses.state.ending.aborted) return;
    await this.inTurn(async () => {
      await this.uses.shutdown.stop(this.live, 'intake', { isFinal: false });
      await this.uses.shutdown.stop(this.live, 'regular', { isFinal: false });
    });
    await this.uses.publish(ContextStoppedEvent);
  }

  private get live(): Component[] {
    const { registry, initialization } = this.uses;
    return this.isAllowed ? registry.all.filter((it) => initialization.isLive(it)) : [];
  }

  private inTurn(work: () => Promise<void>): Promise<void> {
    const result = this.queue.then(work);
    this.queue = result.catch(() => {});
    return result;
  }
}

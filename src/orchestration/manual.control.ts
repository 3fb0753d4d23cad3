import type { Component } from '../discovery/component.js';
import { StartupError } from '../errors/startup.error.js';
import { ContextStartedEvent, ContextStoppedEvent } from '../events/application.events.js';
import { planStartAll } from '../lifecycle/lifecycle.planner.js';
import type { ApplicationParts } from './application.parts.js';
import type { ShutdownSequence } from './shutdown.sequence.js';
import { StageExecutor } from './stage.executor.js';

/** `StartupService.start()` and `stop()`. Calls take effect one at a time, in the order made. */
export class ManualControl {
  /** Set once every provider is initialised. */
  isAllowed = false;
  private queue: Promise<unknown> = Promise.resolve();
  private readonly executor: StageExecutor;

  constructor(
    private readonly parts: ApplicationParts,
    private readonly shutdown: ShutdownSequence,
    private readonly ending: AbortSignal,
  ) {
    this.executor = new StageExecutor(parts, 'start()', ending);
  }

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
        await this.executor.run({ plan: (all) => planStartAll(all, group) }, this.live);
      }
    });
    await this.parts.bus.publishEvent(new ContextStartedEvent(this.parts.host.application));
  }

  async stop(): Promise<void> {
    // Shutdown stops everything itself, and must not have that done under draining requests.
    if (this.ending.aborted) return;
    await this.inTurn(async () => {
      await this.shutdown.stop(this.live, 'intake', { isFinal: false });
      await this.shutdown.stop(this.live, 'regular', { isFinal: false });
    });
    await this.parts.bus.publishEvent(new ContextStoppedEvent(this.parts.host.application));
  }

  private get live(): Component[] {
    const { registry, initialization } = this.parts;
    return this.isAllowed ? registry.all.filter((it) => initialization.isLive(it)) : [];
  }

  private inTurn(work: () => Promise<void>): Promise<void> {
    const result = this.queue.then(work);
    this.queue = result.catch(() => {});
    return result;
  }
}

import { showDuration } from '../errors/error.text.js';
import { ApplicationFailedEvent, ContextClosedEvent } from '../events/application.events.js';
import { logger } from '../report/startup.logger.js';
import { isTeardown } from '../tasks/task.record.js';
import { deferred } from '../tasks/task.result.js';
import type { ApplicationParts } from './application.parts.js';
import { ShutdownOutcome } from './shutdown.outcome.js';
import type { ShutdownSequence } from './shutdown.sequence.js';

/**
 * An app can be taken down up to three ways, which must not overlap: a rollback, a close, and a
 * sweep after work that had been given up on has succeeded after all.
 */
export class TeardownQueue {
  readonly outcome = new ShutdownOutcome();
  private last: Promise<void> | undefined;
  private deadline: NodeJS.Timeout | undefined;
  private isReleased = false;

  constructor(
    private readonly parts: ApplicationParts,
    private readonly shutdown: ShutdownSequence,
  ) {
    parts.runner.observers.push({
      onLateSuccess: ({ task }) => {
        // Until then, the shutdown that is yet to come will find it.
        if (shutdown.freeze.aborted && !isTeardown(task.stage)) this.sweep();
      },
    });
  }

  /** Resolves when all that has been queued so far is over. */
  get idle(): Promise<void> | undefined {
    return this.last;
  }

  rollBack(error: unknown): void {
    void this.enqueue(async () => {
      this.startDeadline();
      await this.shutdown.announce(new ApplicationFailedEvent(this.parts.host.application, error));
      await this.shutdown.undo(false, error);
      await this.release();
    });
  }

  /** Steps 1 to 6. An app that is not `running` has nobody to tell; one not ready, nobody to wait for. */
  close(reason: unknown, { running, ready }: { running: boolean; ready: boolean }): Promise<void> {
    return this.enqueue(async () => {
      this.startDeadline();
      if (running)
        await this.shutdown.announce(new ContextClosedEvent(this.parts.host.application));
      if (running && ready) await this.shutdown.delay();
      await this.shutdown.undo(true, reason);
    });
  }

  /** Lets go of what the package itself holds. */
  async release(): Promise<void> {
    const { runner, bus, probes, reporter } = this.parts;
    clearTimeout(this.deadline);
    runner.limit = undefined;
    this.isReleased = true;
    bus.close();
    await Promise.all([probes?.close(), reporter.write()]);
  }

  private sweep(): void {
    void this.enqueue(async () => {
      await this.shutdown.undo(false, this.shutdown.freeze.reason);
      if (this.isReleased) await this.parts.probes?.close();
    });
  }

  /** The first begins at once, so that readiness has turned by the time `close()` returns. */
  private enqueue(work: () => Promise<void>): Promise<void> {
    const { promise, resolve, reject } = deferred();
    const earlier = this.last;
    this.last = promise;
    if (!earlier) this.parts.runner.observers.push(this.outcome);
    (earlier ? earlier.then(work) : work()).then(resolve, reject);
    return promise;
  }

  private startDeadline(): void {
    const { runner, settings } = this.parts;
    const { timeout } = settings.shutdown;
    if (timeout === undefined) return;
    this.deadline = setTimeout(() => {
      logger.error(
        `Shutdown timed out after ${showDuration(timeout)}. Nothing more is waited for.`,
      );
      this.outcome.isClean = false;
      runner.expire(timeout);
    }, timeout);
  }
}

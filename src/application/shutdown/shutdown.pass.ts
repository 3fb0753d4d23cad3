import { schedule, type ScheduleOptions } from '../../engine/graph/graph.scheduler.js';
import type { Step } from '../../engine/graph/graph.step.js';
import { Budget } from '../../engine/time/budget.js';
import type { Component } from '../../features/discovery/component.js';
import type { Parts } from '../application.parts.js';
import { awaitWork } from '../drain/background.work.js';
import type { ShutdownDeadline } from './shutdown.deadline.js';

/** What a pass undoes. With neither field, that is all that the app has initialised or started. */
export interface Scope {
  /** Call Nest's hooks even on providers that never initialised, as Nest's own `close()` does. */
  readonly callsAllNestHooks?: boolean;
  /** Undo only these components, which belong to a lazy load that has failed. The app goes on. */
  readonly only?: ReadonlySet<Component>;
}

/** One row of shutdown's table. It never rejects: a task that fails is logged. */
export type Row = (pass: Pass) => unknown;

/** One trip through some rows of shutdown's table. */
export class Pass {
  private budget: Budget | undefined;

  constructor(
    readonly app: Parts,
    readonly scope: Scope,
    readonly deadline: ShutdownDeadline,
  ) {}

  /** The components to undo. The placeholders among them keep the order across a cycle. */
  get components(): readonly Component[] {
    const { only } = this.scope;
    return this.app.registry.all.filter((it) => !only || only.has(it) || it.isPlaceholder);
  }

  /** What is left of `drainTimeout`, which counts from the first row that asks for it. */
  get drainBudget(): Budget {
    return (this.budget ??= new Budget(this.app.settings.shutdown.drainTimeout));
  }

  async run(...rows: readonly Row[]): Promise<void> {
    for (const row of rows) await row(this);
  }

  /**
   * Runs one round of callbacks. After the drain, a callback may still begin background work by
   * publishing an event. That work may use any provider, so the next callback waits for it.
   */
  async runRound(
    steps: readonly Step[],
    timeout: ScheduleOptions['timeout'] = () => this.app.settings.shutdown.phaseTimeout,
  ): Promise<void> {
    const { runner, settings, drain, extensions } = this.app;
    const pause = (): Promise<void> | undefined => this.awaitNewWork();
    await schedule(runner, steps, { concurrency: settings.concurrency, timeout, pause });
    if (drain.isOver && steps.length > 0)
      await Promise.all(extensions.notify('finishWork', Infinity));
  }

  /** Returns nothing if there is no such work to wait for. */
  awaitNewWork(): Promise<void> | undefined {
    const { runner, settings, drain } = this.app;
    if (!drain.isOver || this.scope.only || !runner.hasWork) return undefined;
    return awaitWork(runner, settings.shutdown.phaseTimeout);
  }
}

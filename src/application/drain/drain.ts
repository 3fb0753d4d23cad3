import { showCount } from '../../engine/errors/error.text.js';
import { runTask } from '../../engine/graph/graph.scheduler.js';
import type { Task } from '../../engine/tasks/task.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';
import type { Budget } from '../../engine/time/budget.js';
import { TIME } from '../../engine/time/timings.js';
import { countWork, SourceDrain } from './source.drain.js';
import { until } from './waiting.js';
import type { Tier, WorkSource } from './work.source.js';

const TIERS = ['requests', 'messages', 'jobs'] as const;

/**
 * Drains the sources of work of one app, callers first. Nothing here rejects: a failure or a cut is
 * logged by name. `docs/shutdown.md` has the rules.
 */
export class Drain {
  /** Whether the drain has ended, so that work which begins now would not be waited for. */
  isOver = false;
  private readonly sources: WorkSource[] = [];
  private budget: Budget | undefined;
  private hasCut = false;
  /** How much work each tier had when the drain began, less what was cut. */
  private readonly finished = { requests: 0, messages: 0, jobs: 0 };

  constructor(private readonly runner: TaskRunner) {}

  get hasWorker(): boolean {
    return this.sources.some(({ isOpen, isWorker }) => isOpen && isWorker);
  }

  /** Counts the work that the drain has finished, as in `['3 requests', '1 job']`. */
  get summary(): string[] {
    const counts = Object.entries(this.finished).filter(([, count]) => count > 0);
    return counts.map(([tier, count]) => showCount(count, tier.slice(0, -1)));
  }

  add(source: WorkSource): void {
    this.sources.push(source);
  }

  /**
   * Pauses each tier when the earlier ones can call it no more, or when half of the time has gone.
   */
  async run(budget: Budget, besideJobs: () => Promise<void>): Promise<void> {
    this.budget = budget;
    for (const tier of TIERS) this.finished[tier] += countWork(this.openIn(tier));
    const halfTime = performance.now() + budget.remaining / 2;
    const drains: SourceDrain[] = [];
    const ends: Array<Promise<void>> = [];
    for (const tier of TIERS) {
      if (drains.length > 0)
        await until(() => performance.now() >= halfTime || !drains.some((it) => it.isCalling));
      for (const source of this.openIn(tier)) {
        const drain = new SourceDrain(source, budget.remaining);
        drains.push(drain);
        const ended = this.runTask(drain, drain.pausing());
        ends.push(ended.then(() => void (this.finished[tier] -= drain.cutCount)));
      }
    }
    await Promise.all([...ends, besideJobs()]);
  }

  /**
   * Disconnects gateways' clients, and drains what that sends. Returns `false` if there are none.
   */
  async disconnectClients(): Promise<boolean> {
    if (this.openIn('sockets').length === 0) return false;
    await this.runLate('sockets');
    await this.runLate('requests');
    return true;
  }

  /** Waits for what has been sent through clients that nobody has closed. */
  flushSenders(): Promise<void> {
    return this.runLate('senders');
  }

  closeInTime(source: WorkSource, close: () => unknown): Promise<void> {
    const drain = new SourceDrain(source, this.lateTimeout);
    return this.runTask(drain, drain.closing(close));
  }

  async closeSources(): Promise<void> {
    const closable = this.sources.filter((it) => it.close && it.isOpen);
    await Promise.all(closable.map((it) => this.closeInTime(it, () => it.close!())));
  }

  resume(): void {
    for (const source of this.sources) source.resume?.();
  }

  dispose(): void {
    for (const source of this.sources) source.dispose?.();
  }

  private get lateTimeout(): number {
    const grace = this.hasCut ? TIME.graceAfterCut : TIME.grace;
    return Math.max(grace, this.budget?.remaining ?? 0);
  }

  private openIn(tier: Tier): WorkSource[] {
    return this.sources.filter((it) => it.tier === tier && it.isOpen);
  }

  private async runLate(tier: Tier): Promise<void> {
    const drains = this.openIn(tier).map((it) => new SourceDrain(it, this.lateTimeout));
    await Promise.all(drains.map((it) => this.runTask(it, it.pausing())));
  }

  private async runTask(drain: SourceDrain, task: Task): Promise<void> {
    await runTask(this.runner, task, drain.timeout);
    this.hasCut ||= drain.hasCut;
  }
}

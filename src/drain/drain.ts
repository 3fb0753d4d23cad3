import { showList } from '../errors/error.text.js';
import { planTogether } from '../tasks/graph.planner.js';
import { schedule } from '../tasks/graph.scheduler.js';
import type { Budget } from '../tasks/task.budget.js';
import type { Task } from '../tasks/task.js';
import { untilAborted } from '../tasks/task.result.js';
import type { TaskRunner } from '../tasks/task.runner.js';
import type { Remainder, WorkSource } from './work.source.js';

const MOVES = ['stopTaking', 'finish', 'deliver', 'close'] as const;

/** What a late source gets if the drain's time has gone: a moment, or less if one was cut already. */
const LATE_GRACE = 1000;
const LATE_GRACE_AFTER_CUT = 250;

/** The sources of work of one app. Nothing here rejects: a failure or a cut is logged by name. */
export class Drain {
  /** Nothing that begins now would be waited for. */
  isOver = false;
  private readonly sources: WorkSource[] = [];
  private readonly late: WorkSource[] = [];
  private budget: Budget | undefined;
  private hasCut = false;

  constructor(
    private readonly runner: TaskRunner,
    /** Aborts when startup has failed or shutdown has begun. */
    readonly ending: AbortSignal,
  ) {}

  get hasWorker(): boolean {
    return this.sources.some(({ isOpen, isWorker }) => isOpen && isWorker);
  }

  add<S extends WorkSource>(source: S): S {
    this.sources.push(source);
    return source;
  }

  /** For a source that providers use while they are destroyed. */
  addLate(source: WorkSource): void {
    this.late.push(source);
  }

  run(budget: Budget): Promise<void> {
    this.budget = budget;
    return this.drain(this.sources, budget.remaining);
  }

  runLate(sources: readonly WorkSource[] = this.late): Promise<void> {
    const grace = this.hasCut ? LATE_GRACE_AFTER_CUT : LATE_GRACE;
    return this.drain(sources, Math.max(grace, this.budget?.remaining ?? 0));
  }

  dispose(): void {
    for (const source of this.sources) source.dispose?.();
  }

  private async drain(sources: readonly WorkSource[], timeout: number): Promise<void> {
    const onCut = (): void => void (this.hasCut = true);
    const tasks = sources.map((source) => taskOf(source, onCut));
    await schedule(this.runner, planTogether(tasks), { timeout: () => timeout });
  }
}

function taskOf(source: WorkSource, onCut: () => void): Task {
  return {
    name: `${source.name} drain`,
    stage: 'drain',
    isDue: () => source.isOpen,
    detail: () => source.remainder().amount,
    explain: () => explain(source.remainder()),
    run: ({ signal }) => {
      signal.addEventListener('abort', onCut);
      return makeMoves(source, signal);
    },
  };
}

function explain({ names = [], advice = [] }: Remainder): string {
  const unfinished = names.length > 0 ? [`Unfinished: ${showList([...new Set(names)])}.`] : [];
  return [...unfinished, ...advice].join(' ');
}

async function makeMoves(source: WorkSource, signal: AbortSignal): Promise<void> {
  const failures: unknown[] = [];
  for (const move of MOVES) {
    try {
      await untilAborted(Promise.resolve(source[move]?.(signal)), signal);
    } catch (error) {
      failures.push(error);
      if (signal.aborted) break;
    }
  }
  if (failures.length === 0) return;
  source.cut?.();
  throw failures[0];
}

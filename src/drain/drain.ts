import { showList } from '../errors/error.text.js';
import { planTogether } from '../tasks/graph.planner.js';
import { schedule } from '../tasks/graph.scheduler.js';
import type { Budget } from '../tasks/task.budget.js';
import type { Task } from '../tasks/task.js';
import { untilAborted } from '../tasks/task.result.js';
import type { TaskRunner } from '../tasks/task.runner.js';
import type { Remainder, WorkSource } from './work.source.js';

const MOVES = ['stopTaking', 'finish', 'deliver', 'close'] as const;

/** The sources of work of one app. */
export class Drain {
  /** Nothing that begins now would be waited for. */
  isOver = false;
  private readonly sources: WorkSource[] = [];

  constructor(private readonly runner: TaskRunner) {}

  add<S extends WorkSource>(source: S): S {
    this.sources.push(source);
    return source;
  }

  /** Drains every source that is open. Never rejects: a failure or a cut is logged by name. */
  async run(budget: Budget): Promise<void> {
    const steps = planTogether(this.sources.map(taskOf));
    await schedule(this.runner, steps, { timeout: () => budget.remaining });
  }

  dispose(): void {
    for (const source of this.sources) source.dispose?.();
  }
}

function taskOf(source: WorkSource): Task {
  return {
    name: `${source.name} drain`,
    stage: 'drain',
    isDue: () => source.isOpen,
    detail: () => source.remainder().amount,
    explain: () => explain(source.remainder()),
    run: ({ signal }) => makeMoves(source, signal),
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

import type { GraphNode } from './graph.cycles.js';
import type { Task } from './task.js';
import type { TaskRecord } from './task.record.js';

/** A place in a plan. One without a task only joins paths. A plan is used up by running it. */
export class Step {
  readonly next: Step[] = [];
  /** How many steps it still waits for. */
  waiting = 0;
  /** The task whose end let it begin. */
  after: TaskRecord | undefined;
  /** The turn that it runs in, if it takes turns. */
  turn: number | undefined;

  constructor(readonly task?: Task) {}

  follow(earlier: Step | undefined): void {
    if (!earlier) return;
    earlier.next.push(this);
    this.waiting++;
  }
}

/** What one node of a graph has to do. */
export interface Work {
  /** Run one after another, as soon as what the node waits for is done. */
  readonly tasks?: readonly Task[];
  /** Runs after `tasks`, and after every lower turn. */
  readonly inTurn?: Task;
  /** The node's turn: a phase, or a place in Nest's order. What it waits for is pulled into it. */
  readonly turn?: number;
}

/**
 * Plans the work of `nodes`, which are sorted with needs first. Going `up`, a node waits for all
 * that it needs; going `down`, for all that need it. Linear in nodes and edges, but for sorting
 * the turns.
 */
export function planGraph<N extends GraphNode<N>>(
  nodes: readonly N[],
  direction: 'up' | 'down',
  workOf: (node: N) => Work | undefined,
): Step[] {
  const order = direction === 'up' ? nodes : nodes.toReversed();
  const work = order.map(workOf);
  if (!work.some((each) => each?.inTurn ?? each?.tasks?.length)) return [];
  const waitsFor = direction === 'up' ? (node: N) => node.needs : dependantsAmong(nodes);

  const turns = work.some((each) => each?.turn !== undefined) && pullTurns(order, work, waitsFor);

  const steps: Step[] = [];
  const ends = new Map<N, Step>();
  order.forEach((node, index) => {
    const others = waitsFor(node);
    let last: Step | undefined;
    const append = (task?: Task): Step => {
      const step = new Step(task);
      if (last) step.follow(last);
      else others.forEach((other) => step.follow(ends.get(other)));
      steps.push(step);
      return (last = step);
    };
    const own = work[index];
    own?.tasks?.forEach(append);
    if (own?.inTurn) append(own.inTurn).turn = turns ? turns.get(node) : undefined;
    if (!last && others.length > 0) {
      // With nothing to do, it still passes on what it waits for.
      const awaited = others.filter((other) => ends.has(other));
      last = awaited.length > 1 ? append() : ends.get(awaited[0]);
    }
    if (last) ends.set(node, last);
  });
  return turns ? separateTurns(steps) : steps;
}

/** Plans tasks that know nothing of each other: lower turns first, equal turns together. */
export function planTurns(entries: ReadonlyArray<{ task: Task; turn: number }>): Step[] {
  return separateTurns(entries.map(({ task, turn }) => Object.assign(new Step(task), { turn })));
}

export function planInSeries(tasks: readonly Task[]): Step[] {
  const steps = planTogether(tasks);
  for (let index = 1; index < steps.length; index++) steps[index].follow(steps[index - 1]);
  return steps;
}

export function planTogether(tasks: readonly Task[]): Step[] {
  return tasks.map((task) => new Step(task));
}

/** The steps of a plan that has not run, in an order that it could run in. */
export function inRunOrder(steps: readonly Step[]): Step[] {
  const order = steps.filter((step) => step.waiting === 0);
  for (const step of order) {
    for (const next of step.next) if (--next.waiting === 0) order.push(next);
  }
  return order;
}

/** Each node's own turn, or the earliest of those that wait for it. */
function pullTurns<N>(
  order: readonly N[],
  work: ReadonlyArray<Work | undefined>,
  waitsFor: (node: N) => readonly N[],
): Map<N, number> {
  const turns = new Map<N, number>();
  for (let index = order.length - 1; index >= 0; index--) {
    const node = order[index];
    const turn = earliest(work[index]?.turn, turns.get(node));
    if (turn === undefined) continue;
    turns.set(node, turn);
    for (const other of waitsFor(node)) turns.set(other, earliest(turn, turns.get(other))!);
  }
  return turns;
}

function earliest(a: number | undefined, b: number | undefined): number | undefined {
  return a === undefined || b === undefined ? (a ?? b) : Math.min(a, b);
}

function dependantsAmong<N extends GraphNode<N>>(nodes: readonly N[]): (node: N) => readonly N[] {
  const dependants = new Map<N, N[]>(nodes.map((node) => [node, []]));
  for (const node of nodes) for (const need of node.needs) dependants.get(need)?.push(node);
  return (node) => dependants.get(node)!;
}

/** Puts one barrier between each turn and the next. */
function separateTurns(steps: Step[]): Step[] {
  const inTurns = steps.filter((step) => step.turn !== undefined);
  inTurns.sort((a, b) => (a.turn === b.turn ? 0 : a.turn! - b.turn!));
  let previous: Step | undefined;
  let barrier: Step | undefined;
  for (const step of inTurns) {
    if (!barrier || barrier.turn !== step.turn) {
      previous = barrier;
      barrier = Object.assign(new Step(), { turn: step.turn });
      steps.push(barrier);
    }
    step.follow(previous);
    barrier.follow(step);
  }
  return steps;
}

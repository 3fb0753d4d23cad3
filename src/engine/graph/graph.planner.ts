import { reachable, type GraphNode } from './graph.cycles.js';
import { ReadySteps, Step } from './graph.step.js';
import type { Task } from '../tasks/task.js';

/** What one node of a graph has to do. */
export interface NodeTasks {
  /** These tasks run one after another, as soon as what the node waits for is done. */
  readonly tasks?: readonly Task[];
  /** This task runs after `tasks`, and after the tasks of every lower turn. */
  readonly inTurn?: Task;
  /** The node's turn: a phase, or a place in Nest's order. What it waits for is pulled into it. */
  readonly turn?: number;
  /** Orders the nodes of one turn, where they do not wait for each other. */
  readonly place?: number;
}

/**
 * Plans the work of `nodes`, each of which follows its dependencies. Going `up`, a node waits for all
 * that it needs; going `down`, for all that need it. The cost is linear in nodes and edges, apart
 * from sorting the turns.
 */
export function planGraph<N extends GraphNode<N>>(
  nodes: readonly N[],
  direction: 'up' | 'down',
  tasksOf: (node: N) => NodeTasks | undefined,
): Step[] {
  const order = direction === 'up' ? nodes : nodes.toReversed();
  const work = order.map(tasksOf);
  if (!work.some((each) => each?.inTurn ?? each?.tasks?.length)) return [];
  const waitsFor =
    direction === 'up' ? (node: N) => node.needs : dependantsAmong(nodes, (node) => node.needs);

  const turns = pullTurns(order, work, waitsFor);

  const steps: Step[] = [];
  const ends = new Map<N, Step>();
  order.forEach((node, index) => {
    const others = waitsFor(node);
    let last: Step | undefined;
    const append = (task?: Task): Step => {
      const step = new Step(task);
      if (last) step.waitFor(last);
      else others.forEach((other) => step.waitFor(ends.get(other)));
      steps.push(step);
      return (last = step);
    };
    const own = work[index];
    own?.tasks?.forEach(append);
    if (own?.inTurn) Object.assign(append(own.inTurn), turns.get(node));
    if (!last && others.length > 0) {
      // A node with no tasks still makes its dependants wait for its dependencies.
      const awaited = others.filter((other) => ends.has(other));
      last = awaited.length > 1 ? append() : ends.get(awaited[0]);
    }
    if (last) ends.set(node, last);
  });
  return separateTurns(steps);
}

/** Plans tasks that know nothing of each other: lower turns first, equal turns together. */
export function planTurns(entries: ReadonlyArray<{ task: Task; turn: number }>): Step[] {
  return separateTurns(entries.map(({ task, turn }) => Object.assign(new Step(task), { turn })));
}

export function planInSeries(tasks: readonly Task[]): Step[] {
  const steps = planTogether(tasks);
  for (let index = 1; index < steps.length; index++) steps[index].waitFor(steps[index - 1]);
  return steps;
}

export function planTogether(tasks: readonly Task[]): Step[] {
  return tasks.map((task) => new Step(task));
}

/** The steps of a plan that has not run, in an order that it could run in. */
export function inRunOrder(steps: readonly Step[]): Step[] {
  const ready = new ReadySteps(steps);
  const order: Step[] = [];
  for (let step; (step = ready.take()); order.push(step)) ready.release(step);
  return order;
}

/**
 * Sets each node's turn. A node that an earlier turn waits for moves into that turn, ahead of its
 * waiter.
 */
function pullTurns<N>(
  order: readonly N[],
  work: ReadonlyArray<NodeTasks | undefined>,
  waitsFor: (node: N) => readonly N[],
): Map<N, Pick<Step, 'turn' | 'rank'>> {
  const takers = order
    .flatMap((node, index) => {
      const { turn, place = 0 } = work[index] ?? {};
      return turn === undefined ? [] : { node, turn, place };
    })
    .sort((a, b) => compare(a.turn, b.turn) || a.place - b.place);
  const pullers = new Map<N, number>();
  const unclaimed = (node: N): N[] => waitsFor(node).filter((it) => !pullers.has(it));
  takers.forEach(({ node }, index) => {
    if (pullers.has(node)) return;
    for (const pulled of reachable([node], unclaimed)) pullers.set(pulled, index);
  });
  const own = new Map(takers.map(({ node }, index) => [node, index]));
  return new Map(
    [...pullers].map(([node, puller]) => [
      node,
      { turn: takers[puller].turn, rank: puller + (own.get(node) ?? 0) / takers.length },
    ]),
  );
}

/** Compares two turns. Subtracting them would give `NaN` if both were infinite. */
function compare(a: number, b: number): number {
  return a === b ? 0 : a - b;
}

/** Reverses the edges of a graph. The result lists the nodes that have a given node in `needsOf`. */
export function dependantsAmong<N>(
  nodes: readonly N[],
  needsOf: (node: N) => readonly N[],
): (node: N) => readonly N[] {
  const dependants = new Map<N, N[]>(nodes.map((node) => [node, []]));
  for (const node of nodes) for (const need of needsOf(node)) dependants.get(need)?.push(node);
  return (node) => dependants.get(node)!;
}

/** Puts one barrier between each turn and the next. */
function separateTurns(steps: Step[]): Step[] {
  const inTurns = steps.filter((step) => step.turn !== undefined);
  inTurns.sort((a, b) => compare(a.turn!, b.turn!));
  let previous: Step | undefined;
  let barrier: Step | undefined;
  for (const step of inTurns) {
    if (!barrier || barrier.turn !== step.turn) {
      previous = barrier;
      barrier = Object.assign(new Step(), { turn: step.turn });
      steps.push(barrier);
    }
    step.waitFor(previous);
    barrier.waitFor(step);
  }
  return steps;
}

import { expect, test } from '@jest/globals';
import { sortBreakingCycles } from '../../../src/engine/graph/graph.cycles.js';
import { planGraph } from '../../../src/engine/graph/graph.planner.js';
import { schedule } from '../../../src/engine/graph/graph.scheduler.js';
import { TaskRunner } from '../../../src/engine/tasks/task.runner.js';

interface Node {
  id?: number;
  needs: readonly Node[];
}

function chain(length: number): Node[] {
  const nodes: Node[] = [];
  for (let id = 0; id < length; id++) nodes.push({ id, needs: nodes.slice(-1) });
  return nodes;
}

async function run(nodes: Node[], direction: 'up' | 'down'): Promise<number[]> {
  const ran: number[] = [];
  const sorted = sortBreakingCycles(nodes.toReversed(), (needs): Node => ({ needs }));
  const steps = planGraph(sorted, direction, ({ id }) =>
    id === undefined
      ? undefined
      : { turn: -id, inTurn: { name: `${id}`, stage: 'init', run: () => ran.push(id) } },
  );
  await schedule(new TaskRunner(), steps);
  return ran;
}

test('a chain of 50,000 plain callbacks needs no stack, either way', async () => {
  const ids = chain(50_000).map(({ id }) => id);
  expect(await run(chain(50_000), 'up')).toEqual(ids);
  expect(await run(chain(50_000), 'down')).toEqual(ids.toReversed());
});

test('so does a cycle of 50,000', async () => {
  const ring = chain(50_000);
  ring[0].needs = ring.slice(-1);
  expect(await run(ring, 'up')).toHaveLength(50_000);
});

test('a plan grows with nodes plus edges, not with the pairs of two phases', () => {
  const nodes = Array.from({ length: 2000 }, (_, id): Node => ({ id, needs: [] }));
  const steps = planGraph(nodes, 'up', ({ id }) => ({
    turn: id! % 2,
    inTurn: { name: '', stage: 'start', run() {} },
  }));
  expect(steps.reduce((edges, { next }) => edges + next.length, 0)).toBeLessThan(2 * nodes.length);
});

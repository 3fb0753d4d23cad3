export interface GraphNode<N> {
  /** The nodes that must be done before this one. */
  needs: readonly N[];
}

/**
 * Sorts `nodes` so that each follows all that it needs. The members of a cycle cannot wait for each
 * other, so their `needs` are rewritten: they wait together behind a placeholder for everything that
 * any of them needs, and whoever needs one of them waits for a placeholder behind them all.
 *
 * This is Tarjan's algorithm, on an explicit stack. Needs outside `nodes` count as already sorted.
 * `exits` has the placeholder behind each member of a cycle, for nodes that are sorted in a later call.
 */
export function sortBreakingCycles<N extends GraphNode<N>>(
  nodes: readonly N[],
  placeholder: (needs: N[]) => N,
  exits = new WeakMap<N, N>(),
): N[] {
  const UNSEEN = -1;
  const SORTED = Infinity;
  const sorted: N[] = [];
  const position = new Map<N, number>();
  nodes.forEach((node) => position.set(node, UNSEEN));
  const outside = (need: N): N => exits.get(need) ?? need;
  const open: N[] = [];
  const path: Array<{ node: N; next: number; lowest: number }> = [];

  const enter = (node: N): void => {
    position.set(node, open.length);
    path.push({ node, next: 0, lowest: open.length });
    open.push(node);
  };

  const closeAlone = (node: N): void => {
    position.set(node, SORTED);
    node.needs = node.needs.filter((need) => need !== node).map(outside);
    sorted.push(node);
  };

  const closeCycle = (members: N[]): void => {
    const inside = new Set(members);
    const needs = members.flatMap((member) => member.needs.filter((need) => !inside.has(need)));
    const entry = placeholder(needs.map(outside));
    const exit = placeholder(members);
    sorted.push(entry);
    for (const member of members) {
      member.needs = [entry];
      position.set(member, SORTED);
      exits.set(member, exit);
      sorted.push(member);
    }
    sorted.push(exit);
  };

  const search = (root: N): void => {
    enter(root);
    while (path.length > 0) {
      const frame = path[path.length - 1];
      if (frame.next < frame.node.needs.length) {
        const need = frame.node.needs[frame.next++];
        const seenAt = position.get(need) ?? SORTED;
        if (seenAt === UNSEEN) enter(need);
        else frame.lowest = Math.min(frame.lowest, seenAt);
        continue;
      }
      path.pop();
      if (frame.lowest !== position.get(frame.node)) {
        const parent = path[path.length - 1];
        parent.lowest = Math.min(parent.lowest, frame.lowest);
      } else if (frame.lowest === open.length - 1) closeAlone(open.pop()!);
      else closeCycle(open.splice(frame.lowest));
    }
  };

  for (const node of nodes) if (position.get(node) === UNSEEN) search(node);
  return sorted;
}

/** Returns `roots` and everything that can be reached from them. */
export function reachable<N>(roots: Iterable<N>, next: (node: N) => Iterable<N>): Set<N> {
  const found = new Set(roots);
  for (const node of found) for (const neighbour of next(node)) found.add(neighbour);
  return found;
}

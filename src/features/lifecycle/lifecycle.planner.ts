import { oncePer } from '../../engine/once.per.js';
import type { Component } from '../discovery/component.js';
import { reachable } from '../../engine/graph/graph.cycles.js';
import { planGraph } from '../../engine/graph/graph.planner.js';
import type { Step } from '../../engine/graph/graph.step.js';
import { Budget } from '../../engine/time/budget.js';
import { LifecycleMember } from './lifecycle.member.js';

/** Intake components are ordered only among themselves, and so are the others. */
export type LifecycleGroup = 'intake' | 'regular';

export interface PhaseTimeouts {
  readonly phaseTimeout: number;
  readonly phaseTimeouts?: Record<number, number>;
}

/** Components that start by themselves, and plain ones that they inject. `byHand` starts them all. */
export function planStart(
  components: readonly Component[],
  group: LifecycleGroup,
  byHand = false,
): Step[] {
  const members = components.filter((it) => LifecycleMember.of(it));
  if (members.length === 0) return [];
  for (const it of members) LifecycleMember.of(it)!.readPhase();
  const automatic = new Set(
    members.filter((it) => byHand || LifecycleMember.of(it)!.startsByItself()),
  );
  const injected = reachable(automatic, (component) => component.injects);
  return planGraph(components, 'up', (component) => {
    const member = LifecycleMember.of(component);
    if (!member || groupOf(member) !== group) return undefined;
    if (automatic.has(component)) return { inTurn: member.start, turn: member.phase };
    // A `@Lifecycle` component has no phase. It starts in the phase of the component that injects it.
    const isWanted = member.isPlain && injected.has(component);
    return isWanted ? { inTurn: member.start, turn: Infinity } : undefined;
  });
}

/**
 * By falling phase. As in Spring, a component that is not running still pulls its dependants into
 * its phase. `isLive` keeps `isRunning()` from being asked of a provider that never initialised.
 */
export function planStop(
  components: readonly Component[],
  group: LifecycleGroup,
  { isFinal, isLive }: { isFinal: boolean; isLive: (component: Component) => boolean },
): Step[] {
  return planGraph(components, 'down', (component) => {
    const member = LifecycleMember.of(component);
    if (!member || groupOf(member) !== group) return undefined;
    member.isFinal ||= isFinal;
    const canStop = member.wasStarted || isLive(component);
    return { inTurn: canStop ? member.stop : undefined, turn: -member.phase };
  });
}

/** The timeouts for one run of `planStop`: the steps of a phase share that phase's. */
export function phaseBudgets({
  phaseTimeout,
  phaseTimeouts,
}: PhaseTimeouts): (step: Step) => number {
  const budgetOf = oncePer((turn: number) => new Budget(phaseTimeouts?.[-turn] ?? phaseTimeout));
  return ({ turn = 0 }) => budgetOf(turn).remaining;
}

function groupOf(member: LifecycleMember): LifecycleGroup {
  return member.isIntake ? 'intake' : 'regular';
}

import { reachable } from '../../engine/graph/graph.cycles.js';
import { planGraph } from '../../engine/graph/graph.planner.js';
import type { Step } from '../../engine/graph/graph.step.js';
import { oncePer } from '../../engine/once.per.js';
import { Budget } from '../../engine/time/budget.js';
import { logger } from '../../nest/startup.logger.js';
import type { Component } from '../discovery/component.js';
import type { LifecycleMember } from './lifecycle.member.js';
import type { LifecycleMembers } from './lifecycle.members.js';

/** Intake components are ordered only among themselves, and so are the others. */
export type LifecycleGroup = 'intake' | 'regular';

export interface PhaseTimeouts {
  readonly phaseTimeout: number;
  readonly phaseTimeouts?: Record<number, number>;
}

/** Plans the starts and the stops of components, by phase and along the injection graph. */
export class LifecyclePlanner {
  constructor(
    private readonly members: LifecycleMembers,
    /** Whether a provider is initialised and not yet destroyed. */
    private readonly isLive: (component: Component) => boolean,
  ) {}

  /** Plans a stage of startup: the components that start by themselves, and plain ones that they inject. */
  planStartup(components: readonly Component[], group: LifecycleGroup): Step[] {
    const members = this.members.among(components);
    if (members.length === 0) return [];
    for (const member of members) member.readPhase();
    const automatic = new Set(members.filter((it) => it.startsByItself() || awaitsIntake(it)));
    const roots = [...automatic].map(({ component }) => component);
    const injected = reachable(roots, (component) => component.injects);
    const inGroup = members.filter((it) => groupOf(it) === group);
    const wanted = new Set(
      inGroup.filter((it) => automatic.has(it) || (it.isPlain && injected.has(it.component))),
    );
    this.members.updateBlocks();
    for (const member of wanted) askToRun(member);
    // A lazy load does not wait for a component that is being tried again in the background.
    for (const member of wanted) if (member.state.is('retrying')) wanted.delete(member);
    for (const member of inGroup) member.hasReachedIntake ||= group === 'intake';
    // A `@Lifecycle` component has no phase. It starts in the phase of the component that injects it.
    return this.planStarts(components, wanted, (it) => (automatic.has(it) ? it.phase : Infinity));
  }

  /** Plans the start of `chosen`, by hand. An intake component is left to startup until that reaches it. */
  planStart(components: readonly Component[], chosen: readonly LifecycleMember[]): Step[] {
    const due = chosen.filter((it) => !awaitsIntake(it));
    for (const member of due) member.readPhase();
    return this.planStarts(components, new Set(due), (it) => it.phase);
  }

  /** Plans the stop of `members`, by falling phase. */
  planStop(components: readonly Component[], members: readonly LifecycleMember[]): Step[] {
    const chosen = new Set(members);
    return planGraph(components, 'down', (component) => {
      const member = this.members.of(component);
      if (!member || !chosen.has(member)) return undefined;
      // A provider that never initialised is not asked whether it is running.
      const canStop = member.state.is('running', 'retrying') || this.isLive(component);
      // As in Spring, a component that is not running still pulls its dependants into its phase.
      return { inTurn: canStop ? member.stop : undefined, turn: -member.phase };
    });
  }

  /** Plans the last stop of one group, after which nothing starts its components again. */
  planClose(components: readonly Component[], group: LifecycleGroup): Step[] {
    const members = this.members.among(components).filter((it) => groupOf(it) === group);
    for (const member of members) member.request = 'close';
    return this.planStop(components, members);
  }

  private planStarts(
    components: readonly Component[],
    chosen: ReadonlySet<LifecycleMember>,
    turnOf: (member: LifecycleMember) => number,
  ): Step[] {
    return planGraph(components, 'up', (component) => {
      const member = this.members.of(component);
      const isDue = member && chosen.has(member) && member.mayRun;
      return isDue ? { inTurn: member.start, turn: turnOf(member) } : undefined;
    });
  }
}

/** Returns the timeouts for one plan of stops. The steps of a phase share that phase's timeout. */
export function phaseBudgets({
  phaseTimeout,
  phaseTimeouts,
}: PhaseTimeouts): (step: Step) => number {
  const budgetOf = oncePer((turn: number) => new Budget(phaseTimeouts?.[-turn] ?? phaseTimeout));
  return ({ turn = 0 }) => budgetOf(turn).remaining;
}

/** Startup asks only a component that nobody has asked before, so it undoes no call by hand. */
function askToRun(member: LifecycleMember): void {
  if (member.request !== 'nothing') return;
  member.request = 'run';
  if (!member.blockedBy) return;
  member.isOwedStart = true;
  const blocker = member.blockedBy.name;
  logger.warn(
    `${member.name} is not started yet, because it injects ${blocker}, which was stopped by hand. It starts when ${blocker} is started again.`,
  );
}

/** Whether it is an intake component that was asked to run before startup had reached it. */
function awaitsIntake({ isIntake, request, hasReachedIntake }: LifecycleMember): boolean {
  return isIntake && request === 'run' && !hasReachedIntake;
}

function groupOf(member: LifecycleMember): LifecycleGroup {
  return member.isIntake ? 'intake' : 'regular';
}

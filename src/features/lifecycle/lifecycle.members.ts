import { reachable } from '../../engine/graph/graph.cycles.js';
import { dependantsAmong } from '../../engine/graph/graph.planner.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';
import type { Component } from '../discovery/component.js';
import type { ComponentRegistry } from '../discovery/component.registry.js';
import { LIFECYCLE } from './lifecycle.decorators.js';
import { LifecycleMember, type MemberHost } from './lifecycle.member.js';

/** The lifecycle components of one app. */
export class LifecycleMembers implements MemberHost {
  /** `ManualControl` sets this, since only a call by hand makes a start unwanted. */
  onUnwantedStart: MemberHost['onUnwantedStart'] = () => {};
  private readonly members = new WeakMap<Component, LifecycleMember>();

  constructor(
    private readonly registry: ComponentRegistry,
    readonly runner: TaskRunner,
    readonly ending: AbortSignal,
  ) {}

  get all(): LifecycleMember[] {
    return this.among(this.registry.all);
  }

  /** Returns nothing for a provider that is no lifecycle component. */
  of(component: Component): LifecycleMember | undefined {
    const declaration = component.declared(LIFECYCLE).at(-1);
    if (declaration && !this.members.has(component))
      this.members.set(component, new LifecycleMember(component, declaration.options, this));
    return declaration && this.members.get(component);
  }

  among(components: Iterable<Component>): LifecycleMember[] {
    return [...components].flatMap((it) => this.of(it) ?? []);
  }

  /** Sets `blockedBy` on each component that injects, directly or not, one that is stopped by hand. */
  updateBlocks(): void {
    const { all } = this;
    for (const member of all) member.blockedBy = undefined;
    const paused = all.filter((it) => it.isPaused);
    if (paused.length === 0) return;
    const dependantsOf = dependantsAmong(this.registry.all, (it) => it.injects);
    const seen = new Set<Component>();
    const unseenDependantsOf = (component: Component): Component[] =>
      dependantsOf(component).filter((it) => !seen.has(it) && seen.add(it));
    for (const blocker of paused) {
      const dependants = reachable(unseenDependantsOf(blocker.component), unseenDependantsOf);
      for (const member of this.among(dependants)) member.blockedBy = blocker;
    }
  }
}

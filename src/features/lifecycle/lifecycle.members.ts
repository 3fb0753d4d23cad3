import { AsyncResource } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import { reachable } from '../../engine/graph/graph.cycles.js';
import { dependantsAmong } from '../../engine/graph/graph.planner.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';
import type { Component, ProviderFacts } from '../discovery/component.js';
import type { ComponentRegistry } from '../discovery/component.registry.js';
import { LifecycleMember } from './lifecycle.member.js';
import type { MemberEvents, MemberHost } from './member.host.js';
import { isComponentClass, memberSettingsOf } from './member.settings.js';

/** The lifecycle components of one app. */
export class LifecycleMembers extends EventEmitter<MemberEvents> implements MemberHost {
  readonly scope = new AsyncResource('BackgroundService');
  private readonly members = new WeakMap<Component, LifecycleMember>();

  constructor(
    private readonly registry: ComponentRegistry,
    readonly runner: TaskRunner,
    readonly ending: AbortSignal,
    readonly isExitRequested: () => boolean,
  ) {
    super();
  }

  get all(): LifecycleMember[] {
    return this.among(this.registry.all);
  }

  /** Returns nothing for a provider that is no lifecycle component. */
  of(component: Component): LifecycleMember | undefined {
    if (component.declarations.length === 0) return undefined;
    const known = this.members.get(component);
    const settings = known ? undefined : memberSettingsOf(component);
    if (!settings) return known;
    const member = new LifecycleMember(component, settings, this);
    this.members.set(component, member);
    return member;
  }

  among(components: Iterable<Component>): LifecycleMember[] {
    return [...components].flatMap((it) => this.of(it) ?? []);
  }

  /** Whether `token` is the class of a component, and something else has taken its place. */
  isMockedAway(token: unknown): boolean {
    const isReplaced = (it: ProviderFacts): boolean => it.token === token && it.type !== token;
    return (
      isComponentClass(token) &&
      this.registry.all.some(({ providers }) => providers.some(isReplaced))
    );
  }

  /** Returns `member` and the components that it injects, directly or not. */
  withInjected({ component }: LifecycleMember): LifecycleMember[] {
    return this.among(reachable([component], (it) => it.injects));
  }

  /** Returns `some` and the components that inject any of them, directly or not. */
  withDependants(some: readonly LifecycleMember[]): LifecycleMember[] {
    const roots = some.map(({ component }) => component);
    return this.among(
      reachable(
        roots,
        dependantsAmong(this.registry.all, (it) => it.injects),
      ),
    );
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
      for (const member of this.among(dependants)) {
        member.blockedBy = blocker;
        member.isOwedStart ||= member.request === 'run';
      }
    }
  }
}

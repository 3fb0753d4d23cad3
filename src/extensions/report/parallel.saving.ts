import type { Component } from '../../features/discovery/component.js';
import type { TaskRecord } from '../../engine/tasks/task.record.js';

/**
 * How much sooner initialisation would end if Nest's hooks followed the injection graph alone. It
 * would take its longest chain, or the time for which its callbacks held the thread.
 */
export function parallelSaving(
  records: readonly TaskRecord[],
  needsFirst: readonly Component[],
): number {
  const own = new Map<unknown, number>();
  let [from, to, blocked] = [Infinity, 0, 0];
  for (const { stage, component, startMs, durationMs, blockedMs } of records) {
    if (stage !== 'init' || !component) continue;
    own.set(component, (own.get(component) ?? 0) + durationMs);
    from = Math.min(from, startMs);
    to = Math.max(to, startMs + durationMs);
    blocked += blockedMs ?? durationMs;
  }
  const endsAt = new Map<Component, number>();
  let longest = 0;
  for (const component of needsFirst) {
    const start = component.needs.reduce((at, need) => Math.max(at, endsAt.get(need) ?? 0), 0);
    endsAt.set(component, start + (own.get(component) ?? 0));
    longest = Math.max(longest, endsAt.get(component)!);
  }
  return Math.max(0, to - from - Math.max(longest, blocked));
}

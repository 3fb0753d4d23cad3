import type { Component } from '../../features/discovery/component.js';
import type { SwitchedOff } from '../../features/discovery/declaration.reader.js';
import { redact } from '../../engine/errors/error.text.js';
import { LifecycleMember } from '../../features/lifecycle/lifecycle.member.js';
import { inRunOrder } from '../../engine/graph/graph.planner.js';
import type { Stage } from './stage.executor.js';

/** What `--startup.dry-run` prints. */
export function describePlan(
  stages: readonly Stage[],
  components: readonly Component[],
  switchedOff: readonly SwitchedOff[],
): string {
  const sections = stages.flatMap(({ title, plan }) =>
    title ? { title, tasks: inRunOrder(plan(components)).flatMap(({ task }) => task ?? []) } : [],
  );
  const planned = new Set(sections.flatMap(({ tasks }) => tasks));
  const manual = components
    .flatMap((it) => LifecycleMember.of(it)?.start ?? [])
    .filter((start) => !planned.has(start))
    .map(({ name }) => ({ name, reason: 'it waits for StartupService.start()' }));
  const blocks = sections.map(({ title, tasks }) =>
    block(
      title,
      tasks.flatMap(({ name, unlisted }) => (unlisted ? [] : name)),
    ),
  );
  const off = [...switchedOff, ...manual].map(({ name, reason }) => `${name}: ${reason}`);
  return redact(
    `Startup plan (dry run: nothing has been run)\n${blocks.join('')}${block('Switched off', off)}`,
  );
}

function block(title: string, lines: readonly string[]): string {
  return lines.length > 0 ? `\n${title}\n${lines.map((line) => `  ${line}\n`).join('')}` : '';
}

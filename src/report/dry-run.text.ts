import type { SwitchedOff } from '../discovery/declaration.reader.js';
import type { Step } from '../tasks/graph.step.js';

/** What `--startup.dry-run` prints. */
export function describePlan(
  sections: ReadonlyArray<{ title: string; steps: readonly Step[] }>,
  switchedOff: readonly SwitchedOff[],
): string {
  const blocks = sections.map(({ title, steps }) =>
    block(
      title,
      steps.flatMap(({ task }) => (task && !task.unlisted ? task.name : [])),
    ),
  );
  blocks.push(
    block(
      'Switched off',
      switchedOff.map(({ name, reason }) => `${name}: ${reason}`),
    ),
  );
  return `Startup plan (dry run: nothing has been run)\n${blocks.join('')}`;
}

function block(title: string, lines: readonly string[]): string {
  return lines.length > 0 ? `\n${title}\n${lines.map((line) => `  ${line}\n`).join('')}` : '';
}

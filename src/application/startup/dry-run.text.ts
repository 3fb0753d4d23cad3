import { redact } from '../../engine/errors/error.text.js';
import { inRunOrder } from '../../engine/graph/graph.planner.js';
import {
  checkIntakeHooks,
  isStartedAsIntake,
  planIntakeStop,
} from '../../features/initialization/intake.hooks.js';
import type { Parts } from '../application.parts.js';
import { validate } from './component.validator.js';
import type { Stage } from './stage.executor.js';
import { STARTUP } from './startup.sequence.js';

/** Returns the text that `--startup.dry-run` prints. */
export function describePlan(app: Parts): string {
  const components = app.registry.all;
  const switchedOff = validate(app, components);
  checkIntakeHooks(components, app.settings.intakeHooks);
  const stops: Stage = {
    title: 'Intake hooks, in the drain',
    plan: (all) => planIntakeStop(all, (it) => app.settings.intake || !isStartedAsIntake(it)),
  };
  const sections = [...Object.values(STARTUP).flat(), stops].flatMap(({ title, plan }) =>
    title
      ? { title, tasks: inRunOrder(plan(components, app)).flatMap(({ task }) => task ?? []) }
      : [],
  );
  const planned = new Set(sections.flatMap(({ tasks }) => tasks));
  const manual = app.members.all
    .filter(({ start }) => !planned.has(start))
    .map(({ start: { name }, isIntake }) => ({
      name,
      reason:
        isIntake && !app.settings.intake
          ? 'the option "intake" is false'
          : 'it waits for StartupService.start()',
    }));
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

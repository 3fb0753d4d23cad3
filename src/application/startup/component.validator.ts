import { StartupError } from '../../engine/errors/startup.error.js';
import type { Component } from '../../features/discovery/component.js';
import type {
  DeclarationReader,
  SwitchedOff,
} from '../../features/discovery/declaration.reader.js';
import type { ApplicationArguments } from '../../features/environment/application.arguments.js';
import { argumentWarnings } from '../../features/environment/argument.warnings.js';
import type { RunnerPlanner } from '../../features/runners/runner.planner.js';
import type { WebListeners } from '../../features/web/web.listeners.js';
import { logger } from '../../nest/startup.logger.js';
import { warningsAbout } from './declaration.warnings.js';

/** Refuses or warns of declarations that cannot take effect, before any callback runs. */
export class ComponentValidator {
  private readonly warned = new Set<string>();

  constructor(
    private readonly reader: DeclarationReader,
    private readonly web: WebListeners,
    private readonly runners: RunnerPlanner,
    private readonly args: ApplicationArguments,
  ) {}

  /** Returns what is switched off. */
  validate(components: readonly Component[]): SwitchedOff[] {
    const { reader, runners } = this;
    const problems = reader.problems.splice(0);
    const switchedOff = reader.switchedOff.splice(0);
    if (problems.length > 0) throw combine(problems);
    this.warnOnce(argumentWarnings(this.args));
    this.warnOnce(reader.warnings.splice(0));
    this.warnOnce(
      [...components, ...reader.requestScoped.splice(0)].flatMap((it) =>
        warningsAbout(it, components),
      ),
    );
    this.web.check(components);
    return [...switchedOff, ...runners.check(components)];
  }

  private warnOnce(warnings: readonly string[]): void {
    for (const warning of warnings) {
      if (!this.warned.has(warning)) logger.warn(warning);
      this.warned.add(warning);
    }
  }
}

function combine(problems: readonly StartupError[]): StartupError {
  const [first] = problems;
  const distinct = [...new Map(problems.map((it) => [it.message, it])).values()];
  if (distinct.length === 1) return first;
  const lines = distinct.map(({ problem, fix }) => `\n- ${problem} Try: ${fix}`).join('');
  const what = `${distinct.length} declarations cannot take effect:${lines}`;
  return new StartupError(first.code, what, { task: first.task, fix: 'correct each of them.' });
}

import { StartupError } from '../../engine/errors/startup.error.js';
import type { Component } from '../../features/discovery/component.js';
import type { SwitchedOff } from '../../features/discovery/declaration.reader.js';
import { unreachedAmong } from '../../features/discovery/unreached.declarations.js';
import { argumentWarnings } from '../../features/environment/argument.warnings.js';
import { checkService } from '../../features/lifecycle/member.settings.js';
import type { Parts } from '../application.parts.js';
import { warningsAbout } from './declaration.warnings.js';

/**
 * Refuses or warns of declarations that cannot take effect, before any callback runs. Records what
 * is switched off, and returns it.
 */
export function validate(app: Parts, components: readonly Component[]): SwitchedOff[] {
  const { reader, environment, web, webContext, runners, runner, warnOnce } = app;
  const problems = reader.problems.splice(0);
  const switchedOff = reader.switchedOff.splice(0);
  if (problems.length > 0) throw combine(problems);
  const declarers = [...components, ...reader.requestScoped.splice(0)];
  argumentWarnings(environment.arguments).forEach(warnOnce);
  reader.warnings.splice(0).forEach(warnOnce);
  unreachedAmong(components).forEach(warnOnce);
  declarers.flatMap((it) => warningsAbout(it, components, webContext.hasStore)).forEach(warnOnce);
  components.forEach(checkService);
  web.check(components);
  switchedOff.push(...runners.check(components));
  for (const { name, stage } of switchedOff) runner.skip(name, stage);
  return switchedOff;
}

function combine(problems: readonly StartupError[]): StartupError {
  const [first] = problems;
  const distinct = [...new Map(problems.map((it) => [it.message, it])).values()];
  if (distinct.length === 1) return first;
  const lines = distinct.map(({ problem, fix }) => `\n- ${problem} Try: ${fix}`).join('');
  const what = `${distinct.length} declarations cannot take effect:${lines}`;
  return new StartupError(first.code, what, { task: first.task, fix: 'correct each of them.' });
}

import type { ApplicationRun } from '../application/application.run.js';
import { failureText } from '../application/failure.text.js';
import type { Rethrown } from '../application/startup/stage.executor.js';
import { stackOf } from '../engine/errors/error.text.js';
import { problemOf, StartupError } from '../engine/errors/startup.error.js';

/** What failed, why, what was undone and what to try; then where the cause was thrown. */
export function failureMessage(
  error: unknown,
  run: ApplicationRun | undefined,
  byListener: Rethrown | undefined,
): string {
  const rethrown = [byListener, run?.executor.rethrown].find((it) => it && it.error === error);
  const own = error instanceof StartupError ? error : undefined;
  const explanation = rethrown?.explanation ?? own;
  const undone = run?.teardown.outcome.undone ?? [];
  const cause = explanation ? explanation.cause : error;
  const frames = cause instanceof StartupError ? [] : (stackOf(cause)?.match(/^ +at .*$/gm) ?? []);
  return [
    failureText(
      explanation ?? {
        problem: `Startup failed.\nCause: ${problemOf(error)}`,
        fix: 'fix the cause.',
      },
      undone,
    ),
    ...(frames.length > 0 ? ['', 'The cause was thrown', ...frames] : []),
    '',
  ].join('\n');
}

import type { WiredApplication } from '../application/application.wiring.js';
import { stackOf } from '../errors/error.text.js';
import { problemOf, StartupError } from '../errors/startup.error.js';
import { failureText } from '../report/failure.text.js';

/** What failed, why, what was undone and what to try; then where the cause was thrown. */
export function failureMessage(error: unknown, application: WiredApplication | undefined): string {
  const passedOn = application?.rollback.executor.passedOn;
  const own = error instanceof StartupError ? error : undefined;
  const account = passedOn && passedOn.error === error ? passedOn.account : own;
  const undone = application?.outcome.undone ?? [];
  const cause = account ? account.cause : error;
  const frames = cause instanceof StartupError ? [] : (stackOf(cause)?.match(/^ +at .*$/gm) ?? []);
  return [
    failureText(
      account ?? { problem: `Startup failed.\nCause: ${problemOf(error)}`, fix: 'fix the cause.' },
      undone,
    ),
    ...(frames.length > 0 ? ['', 'The cause was thrown', ...frames] : []),
    '',
  ].join('\n');
}

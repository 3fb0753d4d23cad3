import { stackOf } from '../errors/error.text.js';
import { problemOf, StartupError } from '../errors/startup.error.js';
import { failureText } from '../report/failure.text.js';
import type { LaunchedApplication } from './launched.application.js';

/** What failed, why, what was undone and what to try; then where the cause was thrown. */
export function failureMessage(
  error: unknown,
  application: LaunchedApplication | undefined,
): string {
  const account =
    application?.accountOf(error) ?? (error instanceof StartupError ? error : undefined);
  const undone = application?.undone ?? [];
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

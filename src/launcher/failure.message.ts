import { showList, stackOf } from '../errors/error.text.js';
import { problemOf, StartupError } from '../errors/startup.error.js';
import type { LaunchedApplication } from './launched.application.js';

/** What failed, why, what was undone and what to try; then where the cause was thrown. */
export function failureMessage(
  error: unknown,
  application: LaunchedApplication | undefined,
): string {
  const account = error instanceof StartupError ? error : application?.accountOf(error);
  const undone = application?.undone ?? [];
  const cause = account ? account.cause : error;
  const frames = cause instanceof StartupError ? [] : (stackOf(cause)?.match(/^ +at .*$/gm) ?? []);
  return [
    account?.problem ?? `Startup failed.\nCause: ${problemOf(error)}`,
    ...(undone.length > 0 ? [`Undone: ${showList(undone, 20)}`] : []),
    `Try: ${account?.fix ?? 'fix the cause.'}`,
    ...(frames.length > 0 ? ['', 'The cause was thrown', ...frames] : []),
    '',
  ].join('\n');
}

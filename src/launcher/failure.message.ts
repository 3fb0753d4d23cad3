import { failureText } from '../application/failure.text.js';
import { stackOf } from '../engine/errors/error.text.js';
import { StartupError } from '../engine/errors/startup.error.js';

/** What failed, why, what was undone and what to try; then where the cause was thrown. */
export function failureMessage(error: unknown, undone: readonly string[] = []): string {
  const own =
    error instanceof StartupError
      ? error
      : new StartupError('TASK_FAILED', 'Startup failed.', {
          cause: error ?? String(error),
          fix: 'fix the cause.',
        });
  const frames =
    own.cause instanceof StartupError ? undefined : stackOf(own.cause)?.match(/^ +at .*$/gm);
  const place = frames ? ['', 'The cause was thrown', ...frames] : [];
  return [failureText(own, undone), ...place, ''].join('\n');
}

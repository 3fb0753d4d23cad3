import { showDuration } from '../../engine/errors/error.text.js';
import { StartupError } from '../../engine/errors/startup.error.js';
import { within } from '../../engine/time/deadline.js';
import { TIME } from '../../engine/time/timings.js';

/** Settles as `answer` does, or rejects once the store has been silent for `limit`. */
export async function bounded<T>(answer: Promise<T>, limit: number = TIME.storeAnswer): Promise<T> {
  if (await within(limit, answer, globalThis)) return answer;
  throw new Error(`No answer in ${showDuration(limit)}.`);
}

const retryable = new WeakSet<StartupError>();

/** The error for a store that cannot lock or record. It is retried only if `isRetryable` is set. */
export function unsuitable(
  what: string,
  { isRetryable, ...details }: { fix: string; cause?: unknown; isRetryable?: boolean },
): StartupError {
  const error = new StartupError('COORDINATOR_UNSUITABLE', what, details);
  if (isRetryable) retryable.add(error);
  return error;
}

export function isRefusal(error: unknown): boolean {
  return (
    error instanceof StartupError &&
    error.code === 'COORDINATOR_UNSUITABLE' &&
    !retryable.has(error)
  );
}

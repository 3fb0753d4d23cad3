import { showDuration } from '../../engine/errors/error.text.js';
import { StartupError } from '../../engine/errors/startup.error.js';
import { untilAborted } from '../../engine/tasks/task.result.js';

/** A link that has gone silent raises no error, and some clients queue commands without limit. */
export const STORE_TIMEOUT = 10_000;

/** Settles as `answer` does, or rejects once the store has been silent for `limit`. */
export async function bounded<T>(answer: Promise<T>, limit = STORE_TIMEOUT): Promise<T> {
  const silence = new AbortController();
  const giveUp = (): void => silence.abort(new Error(`No answer in ${showDuration(limit)}.`));
  // After I/O, so that an answer which came while the thread was busy still counts.
  const timer = setTimeout(() => setImmediate(giveUp), limit).unref();
  try {
    return await untilAborted(answer, silence.signal);
  } finally {
    clearTimeout(timer);
  }
}

const passing = new WeakSet<StartupError>();

/** The error for a store that cannot lock or record. It is retried only if `mayPass` is set. */
export function unsuitable(
  what: string,
  { mayPass, ...details }: { fix: string; cause?: unknown; mayPass?: boolean },
): StartupError {
  const error = new StartupError('COORDINATOR_UNSUITABLE', what, details);
  if (mayPass) passing.add(error);
  return error;
}

export function isRefusal(error: unknown): boolean {
  return (
    error instanceof StartupError && error.code === 'COORDINATOR_UNSUITABLE' && !passing.has(error)
  );
}

import type { StartupErrorCode } from './error.codes.js';
import { messageOf, redact } from './error.text.js';

/**
 * Every error that this package raises. The message says what failed, why, and what to try.
 *
 * @example
 * await app.listen(3000).catch((error) => {
 *   if (error instanceof StartupError) console.error(error.code, error.task, error.cause);
 * });
 */
export class StartupError extends Error {
  /** Always `StartupError`. */
  override readonly name: string = 'StartupError';
  /** Stable across releases, unlike the message. */
  readonly code: StartupErrorCode;
  /** The task that failed or was declared wrongly, where there is one. */
  readonly task: string | undefined;
  /** What the task threw, unchanged. It need not be an `Error`. */
  declare readonly cause?: unknown;
  /** @internal What failed and why: the message without its last line. */
  declare readonly problem: string;
  /** @internal */
  declare readonly fix: string;

  /** For a `Coordinator` of your own. `what` is one sentence, and `fix` follows "Try:". */
  constructor(
    code: StartupErrorCode,
    what: string,
    { fix, task, cause }: { fix: string; task?: string; cause?: unknown },
  ) {
    const problem = redact(what) + (cause === undefined ? '' : `\nCause: ${problemOf(cause)}`);
    super(`${problem}\nTry: ${redact(fix)}`, cause === undefined ? undefined : { cause });
    this.code = code;
    this.task = task && redact(task);
    // Not enumerable: a logged error would print its message twice.
    Object.defineProperties(this, { problem: { value: problem }, fix: { value: redact(fix) } });
  }
}

/** What went wrong, without the advice. */
export function problemOf(error: unknown): string {
  return error instanceof StartupError ? error.problem : messageOf(error);
}

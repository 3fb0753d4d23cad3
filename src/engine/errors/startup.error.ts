import type { StartupErrorCode } from './error.codes.js';
import { showFieldsOf } from './error.fields.js';
import { CAUSED_BY, causesOf, messageOf, redact } from './error.text.js';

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

/**
 * What went wrong, without the advice: the message, the fields and the causes of what was thrown.
 * With `isBrief`, it gives fields only where there is no message.
 */
export function problemOf(error: unknown, { isBrief = false } = {}): string {
  const parts: string[] = [];
  for (const each of causesOf(error)) {
    // The problem of a StartupError has its causes in it already.
    if (each instanceof StartupError) return [...parts, each.problem].join(CAUSED_BY);
    const part = describeOne(each, isBrief);
    // An error that wraps another often repeats its message.
    if (!parts.some((it) => it.includes(part))) parts.push(part);
  }
  return parts.join(CAUSED_BY);
}

function describeOne(error: unknown, isBrief: boolean): string {
  const message = messageOf(error);
  if (message === 'an object') return showFieldsOf(error, '') ?? message;
  const fields = isBrief ? undefined : showFieldsOf(error, message);
  return fields ? `${message} ${fields}` : message;
}

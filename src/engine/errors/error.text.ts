import { inspect } from 'node:util';

/**
 * Matches what stands between `://` and `@`. A password may hold an unescaped `/` or `@`; a port is
 * not a password.
 */
const URL_CREDENTIALS = /:\/\/(?:[^\s/:]*:(?!\d+\/)\S{0,1000}|[^\s/]{1,1000})@/g;
const SECRET_PARAMETER = /(password|passwd|pwd|secret|token|api_?key|access_?key)=[^\s&;'"]+/gi;

/** Masks the credentials of URLs and connection strings. */
export function redact(text: string): string {
  return text.replace(URL_CREDENTIALS, '://***@').replace(SECRET_PARAMETER, '$1=***');
}

/** Shows a value in a message, on one bounded line. Of an object it shows only the kind. */
export function show(value: unknown): string {
  if (Object(value) === value) return kindOf(value);
  const plain = typeof value === 'string' ? redact(value) : value;
  return inspect(plain, { breakLength: Infinity, maxStringLength: 200 });
}

/** Names the kind of a value, as in `a string`, `an array` or `an instance of Pool`. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value !== 'object') return `a ${typeof value}`;
  if (Array.isArray(value)) return value.length > 0 ? 'an array' : 'an empty array';
  const name = fieldOf(fieldOf(Object.getPrototypeOf(value), 'constructor'), 'name');
  return typeof name === 'string' && name && name !== 'Object'
    ? `an instance of ${name}`
    : 'an object';
}

/** Shows the token of a provider: a class by its name, and a string or a symbol as it is written. */
export function showToken(token: unknown): string {
  return typeof token === 'function' ? token.name : show(token);
}

/** Reads a field of any value, such as one that was thrown. */
export function fieldOf(value: unknown, field: PropertyKey): unknown {
  return (value as Record<PropertyKey, unknown> | null | undefined)?.[field];
}

/** The message of anything that was thrown, without the empty lines that Prisma's begin with. */
export function messageOf(error: unknown): string {
  if (typeof error === 'string') return redact(error);
  const given = fieldOf(error, 'message');
  const message = typeof given === 'string' ? given.trim().replace(/\n\s*\n/g, '\n') : undefined;
  const code = fieldOf(error, 'code');
  // Prisma gives some reasons only as a code, after a message that ends in a colon.
  if (message?.endsWith(':') && typeof code === 'string') return redact(`${message} ${code}`);
  const errors = fieldOf(error, 'errors');
  const isAggregate = Array.isArray(errors) && fieldOf(error, 'name') === 'AggregateError';
  if (message && !isAggregate) return redact(message);
  // Node reports a refused dual-stack connection as an AggregateError with no message.
  const prefix = message ? `${redact(message)}: ` : '';
  if (Array.isArray(errors)) return prefix + errors.map(messagesOfChain).join('; ');
  return message === '' ? String(fieldOf(error, 'name')) : show(error);
}

export const CAUSED_BY = ', caused by: ';

/** An aggregate among the causes is left out, because it may hold this very error. */
function messagesOfChain(error: unknown): string {
  const chain = causesOf(error).filter((it) => it === error || !fieldOf(it, 'errors'));
  return chain.map(messageOf).join(CAUSED_BY);
}

/** Lists what was thrown, then its `cause`, then the cause of that, and so on. */
export function causesOf(error: unknown): unknown[] {
  const chain = [error];
  let cause = fieldOf(error, 'cause');
  while (cause !== undefined && cause !== null && !chain.includes(cause)) {
    chain.push(cause);
    cause = fieldOf(cause, 'cause');
  }
  return chain;
}

/** The stack of anything that was thrown, if it has one. */
export function stackOf(error: unknown): string | undefined {
  const stack = fieldOf(error, 'stack');
  return typeof stack === 'string' ? redact(stack) : undefined;
}

/** The stack of what was thrown and the stacks of its causes, if any of them has one. */
export function stacksOf(error: unknown): string | undefined {
  const stacks = causesOf(error).flatMap((it) => stackOf(it) ?? []);
  return stacks.length > 0 ? stacks.join('\nCaused by: ') : undefined;
}

/** Shows a duration, as in `250 ms`, `5 s` or `1.25 s`. */
export function showDuration(ms: number): string {
  return ms < 1000 ? `${Math.round(ms)} ms` : `${Number((ms / 1000).toFixed(2))} s`;
}

/** Shows a count with its noun, as in `1 request` or `2 requests`. */
export function showCount(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Shows the first `most` names and counts the rest, as in `A, B and 3 more`. */
export function showList(names: readonly string[], most = 10): string {
  const rest = names.length - most;
  return names.slice(0, most).join(', ') + (rest > 0 ? ` and ${rest} more` : '');
}

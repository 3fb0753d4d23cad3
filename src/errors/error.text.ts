import { inspect } from 'node:util';

/** Shows a value in a message, on one bounded line. */
export function show(value: unknown): string {
  return inspect(value, {
    depth: 1,
    breakLength: Infinity,
    maxStringLength: 200,
    maxArrayLength: 10,
  });
}

/** Reads a field of anything that was thrown. */
export function fieldOf(error: unknown, field: string): unknown {
  return (error as Record<string, unknown> | null | undefined)?.[field];
}

/** The message of anything that was thrown. */
export function messageOf(error: unknown): string {
  if (typeof error === 'string') return error;
  const message = fieldOf(error, 'message');
  if (typeof message === 'string' && message !== '') return message;
  // Node reports a refused dual-stack connection as an AggregateError with no message.
  const errors = fieldOf(error, 'errors');
  if (Array.isArray(errors)) return errors.map(messageOf).join('; ');
  return message === '' ? String(fieldOf(error, 'name')) : show(error);
}

/** The stack of anything that was thrown, if it has one. */
export function stackOf(error: unknown): string | undefined {
  const stack = fieldOf(error, 'stack');
  return typeof stack === 'string' ? stack : undefined;
}

/** `250 ms`, `5 s`, `1.25 s`. */
export function showDuration(ms: number): string {
  return ms < 1000 ? `${Math.round(ms)} ms` : `${Number((ms / 1000).toFixed(2))} s`;
}

/** `1 request`, `2 requests`. */
export function showCount(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** `A, B and 3 more`. */
export function showList(names: readonly string[], most = 10): string {
  const rest = names.length - most;
  return names.slice(0, most).join(', ') + (rest > 0 ? ` and ${rest} more` : '');
}

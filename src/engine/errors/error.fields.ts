import { types } from 'node:util';
import { tryOrUndefined } from '../try.or.undefined.js';
import { kindOf, messageOf, show, showList } from './error.text.js';

/**
 * The message, the stack and the cause are shown apart from the fields. `errno` repeats `code`, and
 * `exitCode` is an instruction to the launcher.
 */
const SHOWN_ELSEWHERE = /^(name|message|stack|cause|errno|exitCode|_.*)$/;
const SECRET_FIELD =
  /pass|pwd|secret|token|jwt|key|auth|credential|cookie|session|signature|private/i;
/**
 * Libraries attach what they were given to their errors, and that may hold a secret of any name.
 */
const INPUT_FIELD =
  /^(args|body|cmd|config|env|headers|input|options|params|parameters|query|req|request|sql|target|values?)$/i;

const MAX_DEPTH = 2;
const MAX_FIELDS = 20;

/**
 * The fields of a thrown object, as in `{ code: 'E_FULL', free: 0 }`, or nothing if it has none.
 * A value that `message` already gives is left out, and one that may be a secret is masked.
 */
export function showFieldsOf(thrown: unknown, message: string): string | undefined {
  if (typeof thrown !== 'object' || thrown === null) return undefined;
  const fields = fieldsOf(thrown).filter(
    ([key, value]) => !SHOWN_ELSEWHERE.test(key) && !isGivenIn(message, value),
  );
  return fields.length > 0 ? showFields(fields, 1) : undefined;
}

/** Calls no getter, and leaves out what a proxy refuses to tell. */
function fieldsOf(object: object): Array<[string, unknown]> {
  return Object.entries(tryOrUndefined(() => Object.getOwnPropertyDescriptors(object)) ?? {})
    .filter(([, { enumerable, value }]) => enumerable && value !== undefined)
    .map(([key, { value }]) => [key, value as unknown]);
}

function isGivenIn(message: string, value: unknown): boolean {
  if (typeof value === 'string') return message.includes(value);
  return typeof value === 'number' && message.split(/[^\d.-]+/).includes(String(value));
}

function showFields(fields: ReadonlyArray<[string, unknown]>, depth: number): string {
  const shown = fields.map(([key, value]) => {
    const isMasked = SECRET_FIELD.test(key) || INPUT_FIELD.test(key) || key.startsWith('_');
    return `${key}: ${isMasked ? '***' : showValue(value, depth)}`;
  });
  return `{ ${showList(shown, MAX_FIELDS)} }`;
}

/**
 * Of an instance of a class it shows only the kind, because that may be a client with its settings.
 */
function showValue(value: unknown, depth: number): string {
  if (types.isNativeError(value)) return show(messageOf(value));
  if (depth > MAX_DEPTH || types.isProxy(value)) return show(value);
  if (Array.isArray(value)) return `[${showList(value.map((it) => showValue(it, depth + 1)))}]`;
  const isPlain = kindOf(value) === 'an object';
  return isPlain ? showFields(fieldsOf(value as object), depth + 1) : show(value);
}

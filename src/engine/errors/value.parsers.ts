import { show } from './error.text.js';
import { StartupError } from './startup.error.js';

/** Checks what a user gave for the option `name`, and converts it. */
export type Parser<T> = (value: unknown, name: string) => T;

export function invalidOption(
  name: string,
  value: unknown,
  expected: string,
  shown = show(value),
): StartupError {
  return new StartupError('INVALID_OPTION', `"${name}" cannot be ${shown}.`, {
    fix: `set it to ${expected}.`,
  });
}

export function accept<T>(expected: string, test: (value: unknown) => boolean): Parser<T> {
  return (value, name) => {
    if (!test(value)) throw invalidOption(name, value, expected);
    return value as T;
  };
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export const boolean = accept<boolean>('true or false', (value) => typeof value === 'boolean');

export const string = accept<string>('a string', (value) => typeof value === 'string');

export const text = accept<string>(
  'a string that is not empty',
  (value) => typeof value === 'string' && value.trim() !== '',
);

export const number = accept<number>(
  'a number, such as 0 or -10',
  (value) => typeof value === 'number' && !Number.isNaN(value),
);

export function integer(min: number, max = Infinity): Parser<number> {
  return accept(
    max === Infinity ? `a whole number, ${min} or more` : `a whole number from ${min} to ${max}`,
    (value) =>
      typeof value === 'number' && Math.trunc(value) === value && value >= min && value <= max,
  );
}

/** The operating system keeps eight bits of an exit code, so 256 would read as success. */
export const exitCode = integer(0, 255);

export function callable<T>(): Parser<T> {
  return accept('a function', (value) => typeof value === 'function');
}

export function oneOf<const T extends string>(...allowed: T[]): Parser<T> {
  return accept(allowed.map((it) => `'${it}'`).join(' or '), (value) =>
    allowed.includes(value as T),
  );
}

export function listOf<T>(item: Parser<T>): Parser<T[]> {
  return (value, name) => {
    if (!Array.isArray(value)) throw invalidOption(name, value, 'an array');
    return Array.from(value, (entry, index) => item(entry, `${name}[${index}]`));
  };
}

/** An object whose fields are all optional. A field that is `undefined` counts as left out. */
export function shape<F extends Record<string, Parser<unknown>>>(
  fields: F,
): (value: unknown, name?: string) => { [K in keyof F]?: ReturnType<F[K]> } {
  return (value = {}, name) => {
    if (!isObject(value)) throw invalidOption(name ?? 'options', value, 'an object');
    const parsed: Record<string, unknown> = {};
    for (const [key, field] of Object.entries(value)) {
      const path = name ? `${name}.${key}` : key;
      if (!Object.hasOwn(fields, key)) {
        throw new StartupError('INVALID_OPTION', `Unknown option "${path}".`, {
          fix: `remove it, or use one of: ${Object.keys(fields).join(', ')}.`,
        });
      }
      if (field !== undefined) parsed[key] = fields[key](field, path);
    }
    return parsed as { [K in keyof F]?: ReturnType<F[K]> };
  };
}

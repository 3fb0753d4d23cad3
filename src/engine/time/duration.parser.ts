import { invalidOption, type Parser } from '../errors/value.parsers.js';

/**
 * A length of time, from 0 up to Node's timer limit of about 24.8 days. A number is milliseconds,
 * and so is a string of digits. Any string compiles, so that it can come from `process.env`; a bad
 * one fails startup.
 *
 * @example
 * const timeouts: Duration[] = [250, '250', '250ms', '1.5s', '2m', '1h'];
 */
export type Duration = number | `${number}${'ms' | 's' | 'm' | 'h'}` | (string & {});

/** Node fires a longer timer after 1 ms. */
const TIMER_LIMIT = 2 ** 31 - 1;
const UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
const WITH_UNIT = /^((?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)\s*(ms|s|m|h)$/;

export const duration: Parser<number> = (value, name) => {
  const text = typeof value === 'string' ? value.trim().toLowerCase() : '';
  const match = WITH_UNIT.exec(/^\d+$/.test(text) ? `${text}ms` : text);
  const ms = match ? Number(match[1]) * UNITS[match[2]] : value;
  if (typeof ms === 'number' && ms >= 0 && ms <= TIMER_LIMIT) return ms;
  throw invalidOption(
    name,
    value,
    `a duration from 0 to ${TIMER_LIMIT} ms (Node's timer limit), such as 500, '500ms', '5s', '2m' or '1h'`,
  );
};

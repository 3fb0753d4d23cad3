import {
  boolean,
  integer,
  invalidOption,
  isObject,
  shape,
  text,
  type Parser,
} from '../errors/value.parsers.js';
import { duration, type Duration } from '../time/duration.parser.js';

/**
 * What a callback is given.
 *
 * @example
 * async connect({ signal, attempt }: TaskContext) {
 *   await fetch(attempt === 1 ? primary : fallback, { signal });
 * }
 */
export interface TaskContext {
  /**
   * Aborts on timeout, on failure elsewhere, and with `StartupService.signal`, also after the
   * callback has returned. For a component's `start` it also aborts when that is stopped by hand.
   * For a service's `run` it aborts only when the service is stopped or `run` has ended. In a stop or destroy callback it aborts on timeout only.
   */
  readonly signal: AbortSignal;
  /** Counted from 1. */
  readonly attempt: number;
}

/**
 * How one callback runs.
 *
 * @example
 * const options: TaskOptions = { timeout: '5s', retry: { retries: 10, delay: '1s' } };
 */
export interface TaskOptions {
  /** Shown in logs, errors and the report. Default: `Class.method`. */
  name?: string;
  /** For each attempt. Default: none. */
  timeout?: Duration | undefined;
  /**
   * How many more tries follow a failure or a timeout. The pause starts at `delay` (100 ms) and
   * doubles up to `maxDelay` (10 s); jitter shortens each pause by up to half. Default: 0.
   */
  retry?:
    number | { retries: number; delay?: Duration | undefined; maxDelay?: Duration | undefined };
  /** Log a failure and go on. Default: `false`. */
  optional?: boolean;
}

export interface RetryPolicy {
  readonly retries: number;
  readonly delay: number;
  readonly maxDelay: number;
}

const retryFields = shape({ retries: integer(0), delay: duration, maxDelay: duration });

/** Makes the parser of `retry`. With `defaultRetries`, an object may leave `retries` out. */
export function retryPolicy(defaultRetries?: number): Parser<RetryPolicy> {
  return (value, name) => {
    const given = isObject(value) ? retryFields(value, name) : { retries: integer(0)(value, name) };
    const { retries = defaultRetries, delay = 100, maxDelay = Math.max(delay, 10_000) } = given;
    return { retries: integer(0)(retries, `${name}.retries`), delay, maxDelay };
  };
}

const optional: Parser<boolean> = (value, name) => {
  if (value !== 'retry') return boolean(value, name);
  const expected = `true or false. Only a component is retried in the background: move this work to the start() of a class with @SmartLifecycle({ optional: 'retry' })`;
  throw invalidOption(name, value, expected);
};

export const taskFields = { name: text, timeout: duration, retry: retryPolicy(), optional };

export const parseTaskOptions = shape(taskFields);

/** `TaskOptions`, checked and in milliseconds. */
export type TaskSettings = ReturnType<typeof parseTaskOptions>;

export function pauseAfter(attempt: number, { delay, maxDelay }: RetryPolicy): number {
  const full = Math.min(maxDelay, delay * 2 ** Math.min(attempt - 1, 31));
  return full * (1 - Math.random() / 2);
}

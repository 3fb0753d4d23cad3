import { isObservable } from 'rxjs';
import { fieldOf } from '../errors/error.text.js';

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/**
 * What to wait for after a callback has returned `result`, or `undefined` if it is already over.
 * An Observable is over when it completes, and is unsubscribed from when the signal aborts.
 */
export function completionOf(
  result: unknown,
  context?: { readonly signal: AbortSignal },
): PromiseLike<unknown> | undefined {
  if (!isObservable(result)) return isThenable(result) ? result : undefined;
  const signal = context?.signal;
  return new Promise<void>((resolve, reject) => {
    const subscription = result.subscribe({ complete: resolve, error: reject });
    const cancel = (): void => {
      subscription.unsubscribe();
      reject(signal?.reason);
    };
    signal?.addEventListener('abort', cancel);
    subscription.add(() => signal?.removeEventListener('abort', cancel));
  });
}

/**
 * Whether a promise has resolved to an Observable that does nothing until it is subscribed to. A
 * subject, and what a microservice client's `emit()` returns, do their work anyway.
 */
export function isUnsubscribed(value: unknown): boolean {
  return isObservable(value) && !('connect' in value) && !('next' in value);
}

/** Resolves after `ms`, or rejects as soon as the signal aborts. Follows a test's fake clock. */
export async function sleep(ms: number, signal: AbortSignal): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  try {
    await untilAborted(new Promise((resolve) => (timer = setTimeout(resolve, ms))), signal);
  } finally {
    clearTimeout(timer);
  }
}

/** Settles as `work` does, or rejects as soon as the signal aborts. */
export function untilAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    work.finally(() => signal.removeEventListener('abort', abort)).then(resolve, reject);
  });
}

/**
 * Whether `error` is what work throws when it obeys `signal`. Axios has a name of its own for that.
 */
export function isAbort(error: unknown, signal: AbortSignal): boolean {
  const name = fieldOf(error, 'name');
  return error === signal.reason || name === 'AbortError' || name === 'CanceledError';
}

export interface Deferred<T = void> {
  readonly promise: Promise<T>;
  readonly resolve: (value: T) => void;
  readonly reject: (reason: unknown) => void;
}

/**
 * Does what `Promise.withResolvers` does, which Node 20 lacks. Nobody has to be waiting when it
 * rejects.
 */
export function deferred<T = void>(): Deferred<T> {
  let resolve!: Deferred<T>['resolve'];
  let reject!: Deferred<T>['reject'];
  const promise = new Promise<T>((...settlers) => ([resolve, reject] = settlers));
  promise.catch(() => {});
  return { promise, resolve, reject };
}

/**
 * Runs `work` at the first call only. Later calls get the same promise, even from within `work`.
 */
export function onlyOnce<A extends unknown[]>(
  work: (...args: A) => Promise<void>,
): (...args: A) => Promise<void> {
  let result: Deferred | undefined;
  return (...args) => {
    if (!result) {
      result = deferred();
      work(...args).then(result.resolve, result.reject);
    }
    return result.promise;
  };
}

/** Does nothing. Pass it to `catch` for a promise whose failure changes nothing. */
export function ignore(): void {}

export function never(): Promise<never> {
  return new Promise(ignore);
}

import { jest } from '@jest/globals';
import { performance } from 'node:perf_hooks';
import { setImmediate, setTimeout } from 'node:timers/promises';

/** Holds a callback at `pass()` until the test calls `open()`. `reached` says that it is there. */
export function gate() {
  let open!: () => void;
  let arrive!: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  const reached = new Promise<void>((resolve) => (arrive = resolve));
  const pass = () => {
    arrive();
    return opened;
  };
  return { open, reached, pass };
}

export const never = () => new Promise<never>(() => {});

export const aborted = (signal: AbortSignal) =>
  new Promise<void>((resolve) =>
    signal.aborted ? resolve() : signal.addEventListener('abort', () => resolve()),
  );

/** Lets everything run that is not waiting for a timer or a socket. */
export async function settle() {
  for (let turn = 0; turn < 10; turn++) await setImmediate();
}

/** For a condition that has no event to wait for. */
export async function until(condition: () => unknown, limit = 20_000) {
  for (let waited = 0; !(await condition()); waited += 5) {
    if (waited > limit) throw new Error(`Never came true: ${String(condition)}`);
    await setTimeout(5);
  }
}

export function fakeClock() {
  jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] });
  return async (ms: number) => {
    await settle();
    await jest.advanceTimersByTimeAsync(ms);
    await settle();
  };
}

/** Follows a promise without awaiting it. */
export function watch(promise: Promise<unknown>) {
  const state = { settled: false, error: undefined as any };
  const done = promise.then(
    () => void (state.settled = true),
    (error) => void Object.assign(state, { settled: true, error }),
  );
  return Object.assign(state, { done });
}

export async function rejection(promise: Promise<unknown>): Promise<any> {
  return promise.then(
    () => Promise.reject(new Error('Expected a rejection')),
    (error) => error,
  );
}

/** Lets a time limit on the real clock pass, to show that what is held by a gate outlasts it. */
export function outlast(ms: number) {
  const beganAt = performance.now();
  return until(() => performance.now() > beganAt + ms);
}

/** Until the time has passed that a request is given if it is answered before its method. */
export const outlastAnswered = () => outlast(1200);

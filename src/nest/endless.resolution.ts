import { performance } from 'node:perf_hooks';
import { wrapMethod } from '../engine/patch.js';
import { setImmediate } from '../engine/time/real.timers.js';
import { TIME } from '../engine/time/timings.js';
import type { Wrapper } from './instance.wrapper.js';

export interface LoadingInjector {
  loadInstance?(wrapper: Wrapper, ...rest: unknown[]): Promise<unknown>;
}

const MIN_LOADS = 200;

/**
 * Nest 11 resolves a cycle of transient providers for ever, and lets no timer run meanwhile. This
 * rejects with `failure()` once it has done nothing else for 5 s. Call `onProgress` at each instance.
 */
export function breakEndlessResolution(
  injector: LoadingInjector,
  failure: () => Error,
): { onProgress: () => void; restore: (() => void) | undefined } {
  let streak: { since: number; loads: number } | undefined;
  let isTurnPending = false;
  const onProgress = (): void => (streak = undefined);
  const restore = wrapMethod(injector, 'loadInstance', (load) => (wrapper, ...rest) => {
    if (!wrapper.isTransient) return load(wrapper, ...rest);
    if (!isTurnPending) setImmediate(() => ((isTurnPending = false), onProgress()));
    isTurnPending = true;
    streak ??= { since: performance.now(), loads: 0 };
    const isEndless = ++streak.loads > MIN_LOADS && performance.now() - streak.since > TIME.slow;
    return isEndless ? Promise.reject(failure()) : load(wrapper, ...rest);
  });
  return { onProgress, restore };
}

import { performance } from 'node:perf_hooks';
import { types } from 'node:util';
import { SweptList } from '../../application/drain/swept.list.js';
import { TIME } from '../../engine/time/timings.js';
import { prototypeOf } from '../../features/discovery/object.methods.js';
import { CountedCalls, InspectedCall, type Calls, type RequestState } from './calls.js';
import type { MethodInfo } from './class.methods.js';

/** If a call was given a request, returns the function that says what has become of that. */
export type RequestFinder = (key: string, args: unknown[]) => (() => RequestState) | undefined;

/** The calls whose promises are pending. */
export class RunningCalls {
  private readonly list = new SweptList<Calls>((calls, now) => {
    this.lastDerived = undefined; // It holds its result.
    return calls.mayBeRunning(now) && !hasExpired(calls, now);
  });
  /** What each method's next call is added to. */
  private readonly latest = new WeakMap<MethodInfo, CountedCalls>();
  /** A method that only passes this promise on need not be followed as well. */
  private lastDerived: unknown;

  /** A call that is older than `maxAge` is forgotten. */
  constructor(
    private readonly maxAge: number,
    private readonly findRequest: RequestFinder | undefined,
  ) {}

  /** No later call is added to these. */
  get all(): Calls[] {
    return this.list.items.filter((it) => runningOf(it) > 0);
  }

  /** Returns what the caller gets in place of `result`. */
  follow(method: MethodInfo, instance: object, args: unknown[], result: unknown): unknown {
    if (!method.isAsync && (result === this.lastDerived || !isPlainPromise(result))) return result;
    const promise = result as Promise<unknown>;
    const prototype = prototypeOf(instance);
    const request = this.findRequest?.(method.key, args);
    if (!method.isAsync) {
      this.keep(new InspectedCall(prototype, method, promise), request);
      return result;
    }
    let calls = request ? undefined : this.latest.get(method);
    if (!calls?.isOpen || calls.prototype !== prototype) {
      calls = new CountedCalls(prototype, method);
      this.keep(calls, request);
      if (!request) this.latest.set(method, calls);
    }
    return (this.lastDerived = calls.add(promise));
  }

  clear(): void {
    for (const calls of this.list.items) calls.expiresAt = 0;
  }

  private keep(calls: Calls, request: Calls['request']): void {
    calls.request = request;
    calls.expiresAt = performance.now() + this.maxAge;
    this.list.add(calls);
  }
}

/** How many of `calls` are running, and still worth waiting for. */
export function runningOf(calls: Calls): number {
  return hasExpired(calls, performance.now()) ? 0 : calls.count;
}

/** A guard that has answered a request may never return, and nor may a method that it has called. */
function hasExpired(calls: Calls, now: number): boolean {
  const state = calls.request?.();
  if (state !== 'open') calls.request = undefined;
  if (state === 'refused') {
    calls.isRefused = true;
    calls.expiresAt = Math.min(calls.expiresAt, now + TIME.belowSlowWarning);
  }
  return now > calls.expiresAt;
}

function isPlainPromise(value: unknown): boolean {
  if (typeof value !== 'object' || !types.isPromise(value)) return false;
  return value.constructor.name === 'Promise' && Object.keys(value).length === 0;
}

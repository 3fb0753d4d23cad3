import { performance } from 'node:perf_hooks';
import { inspect, types } from 'node:util';
import { setTimeout } from '../../tasks/real.timers.js';
import { checkNow } from '../waiting.js';
import type { MethodInfo } from './class.methods.js';

/** Running calls of one method of one object, which began at about the same time. */
export interface Calls {
  readonly instance: object;
  readonly key: string;
  readonly beganAt: number;
  readonly count: number;
}

/** Calls of an `async` method. They share their handlers, so that a call costs only one promise. */
class CountedCalls implements Calls {
  count = 0;

  constructor(
    readonly instance: object,
    readonly key: string,
    readonly beganAt: number,
  ) {}

  /** Returns the promise for the caller, which has the rejection if there is one. */
  add(promise: Promise<unknown>): Promise<unknown> {
    this.count++;
    return promise.then(this.onValue, this.onError);
  }

  private readonly onValue = (value: unknown): unknown => {
    this.count--;
    checkNow();
    return value;
  };

  private readonly onError = (error: unknown): never => {
    throw this.onValue(error);
  };
}

/** One call of any other method that has returned a promise. */
class InspectedCall implements Calls {
  constructor(
    readonly instance: object,
    readonly key: string,
    readonly beganAt: number,
    private readonly promise: Promise<unknown>,
  ) {}

  get count(): number {
    return Number(isPending(this.promise));
  }
}

const SWEEP_INTERVAL = 200;
const SWEEP_BATCH = 1000;

/**
 * The calls whose promises are pending. A handler on a promise makes its rejection count as handled,
 * so there are two ways to find the end of one without changing what the app sees:
 *
 * - The promise of an `async` method is new. Its caller gets one that is derived from it.
 * - Any other may be shared, or handled already. It gets no handler, and its state is read later.
 */
export class RunningCalls {
  private calls: Calls[] = [];
  /** What each method's next call is added to, until the next sweep. */
  private readonly latest = new Map<MethodInfo, CountedCalls>();
  /** A method that only passes this promise on need not be followed as well. */
  private lastDerived: unknown;
  private sweptAt = 0;
  private sweepsAt = SWEEP_BATCH;
  private timer: NodeJS.Timeout | undefined;

  /** A call that is older than `maxAge` is forgotten, because it may never end. */
  constructor(private readonly maxAge: number) {}

  /** No later call is added to these. */
  get all(): readonly Calls[] {
    this.sweep();
    return this.calls;
  }

  /** Returns what the caller gets in place of `result`. */
  follow(method: MethodInfo, instance: object, result: unknown): unknown {
    const promise = result as Promise<unknown>;
    if (method.isAsync) return (this.lastDerived = this.countedFor(method, instance).add(promise));
    if (result !== this.lastDerived && isPlainPromise(result))
      this.keep(new InspectedCall(instance, method.key, this.now(), promise));
    return result;
  }

  private countedFor(method: MethodInfo, instance: object): CountedCalls {
    const latest = this.latest.get(method);
    if (latest?.instance === instance) return latest;
    const calls = new CountedCalls(instance, method.key, this.now());
    this.keep(calls);
    this.latest.set(method, calls);
    return calls;
  }

  private keep(calls: Calls): void {
    if (this.calls.length >= this.sweepsAt) this.sweep();
    this.timer ??= setTimeout(this.onTimer, SWEEP_INTERVAL).unref();
    this.calls.push(calls);
  }

  /** The time of a recent sweep is exact enough for an age, and spares each call the clock. */
  private now(): number {
    return this.timer ? this.sweptAt : (this.sweptAt = performance.now());
  }

  private readonly onTimer = (): void => {
    this.lastDerived = undefined;
    if (this.all.length > 0) this.timer!.refresh();
    else this.timer = undefined;
  };

  private sweep(): void {
    this.sweptAt = performance.now();
    const oldest = this.sweptAt - this.maxAge;
    this.latest.clear();
    this.calls = this.calls.filter((it) => it.beganAt >= oldest && it.count > 0);
    this.sweepsAt = this.calls.length * 2 + SWEEP_BATCH;
  }
}

function isPlainPromise(value: unknown): boolean {
  if (typeof value !== 'object' || !types.isPromise(value)) return false;
  return value.constructor.name === 'Promise' && Object.keys(value).length === 0;
}

const BRIEFLY = { depth: 0, colors: false, customInspect: false, maxStringLength: 0 };

/** Node has no other way to read a promise's state without adding a handler to it. */
function isPending(promise: Promise<unknown>): boolean {
  try {
    return /^[^{]*\{\s*<pending>/.test(inspect(promise, BRIEFLY));
  } catch {
    return false; // Only a value or an error can fail to print, so it has settled.
  }
}

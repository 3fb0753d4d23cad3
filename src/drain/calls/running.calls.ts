import { performance } from 'node:perf_hooks';
import { setTimeout } from 'node:timers';
import { inspect, types } from 'node:util';
import { InFlight, thenEnd } from '../in-flight.js';
import type { MethodInfo } from './class.methods.js';

export interface Call {
  readonly instance: object;
  readonly key: string;
  readonly beganAt: number;
}

interface Unwatched extends Call {
  readonly promise: Promise<unknown>;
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
  private readonly watched = new InFlight<Call>();
  private unwatched: Unwatched[] = [];
  /** A method that only passes this promise on need not be followed as well. */
  private lastDerived: unknown;
  /** The time of the last sweep. It is exact enough for an age, and spares each call the clock. */
  private now = 0;
  private sweepsAt = SWEEP_BATCH;
  private timer: NodeJS.Timeout | undefined;

  /** A call that is older than `maxAge` is forgotten, because it may never end. */
  constructor(private readonly maxAge: number) {}

  get all(): Call[] {
    this.sweep();
    return [...this.watched.items, ...this.unwatched];
  }

  /** Returns what the caller gets in place of `result`. */
  follow({ key, isAsync }: MethodInfo, instance: object, result: unknown): unknown {
    if (!isAsync && (result === this.lastDerived || !isPlainPromise(result))) return result;
    if (!this.timer) {
      this.now = performance.now();
      this.timer = setTimeout(this.onTimer, SWEEP_INTERVAL).unref();
    }
    const beganAt = this.now;
    if (isAsync)
      return (this.lastDerived = thenEnd(result, this.watched.begin({ instance, key, beganAt })));
    const promise = result as Promise<unknown>;
    if (this.unwatched.push({ instance, key, beganAt, promise }) >= this.sweepsAt) this.sweep();
    return result;
  }

  private readonly onTimer = (): void => {
    this.lastDerived = undefined;
    if (this.all.length > 0) this.timer!.refresh();
    else this.timer = undefined;
  };

  private sweep(): void {
    this.now = performance.now();
    const oldest = this.now - this.maxAge;
    this.watched.dropWhere(({ beganAt }) => beganAt < oldest);
    this.unwatched = this.unwatched.filter((it) => it.beganAt >= oldest && isPending(it.promise));
    this.sweepsAt = this.unwatched.length * 2 + SWEEP_BATCH;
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

import { checkNow } from '../../application/drain/waiting.js';
import { oncePer } from '../../engine/once.per.js';
import { TIME } from '../../engine/time/timings.js';
import type { MethodInfo } from './class.methods.js';
import { isPending } from './promise.state.js';

/**
 * What has become of the request that a call was given. It is `refused` if it has been answered, or
 * its client has left, before it reached its controller's method.
 */
export type RequestState = 'open' | 'served' | 'refused';

/** Calls of one method of one class, which began at about the same time. */
export abstract class Calls {
  /** Set for a single call that was given a request, until that is over. */
  request: (() => RequestState) | undefined;
  /** When they are forgotten, because they may never end. */
  expiresAt = Infinity;
  /** Whether they may be forgotten without a warning. */
  isRefused = false;

  constructor(
    readonly prototype: object | null,
    protected readonly method: MethodInfo,
  ) {}

  /** As in `Mail.send`. */
  get name(): string {
    return `${this.prototype?.constructor?.name}.${this.method.key}`;
  }

  /** What a stack trace calls each of them while it awaits something. */
  abstract readonly frame: string;
  /** How many are running. */
  abstract readonly count: number;
  /** Like `count > 0`, for a sweep. It may be late to notice an end. */
  abstract mayBeRunning(now: number): boolean;
}

type Follow = (promise: Promise<unknown>, calls: CountedCalls) => Promise<unknown>;

let followCount = 0;

/** Each method has its own, with its own name, so that a stack trace tells their calls apart. */
const followOf = oncePer((_method: MethodInfo): Follow => {
  const follow: Follow = async (promise, calls) => {
    try {
      return await promise;
    } finally {
      calls.count--;
      checkNow();
    }
  };
  return Object.defineProperties(follow, { name: { value: `awaitCalls#${++followCount}` } });
});

/** Calls of an `async` method. Each promise is new, so its caller can be given another for it. */
export class CountedCalls extends Calls {
  count = 0;
  /** Whether a later call can be added. */
  isOpen = true;
  private readonly follow = followOf(this.method);

  get frame(): string {
    return this.follow.name;
  }

  /** Returns the promise for the caller, which has the rejection if there is one. */
  add(promise: Promise<unknown>): Promise<unknown> {
    const { follow } = this;
    this.count++;
    return follow(promise, this);
  }

  mayBeRunning(): boolean {
    this.isOpen = false;
    return this.count > 0;
  }
}

/**
 * One call of any other method that has returned a promise. That may be shared, or handled already,
 * so it gets no handler, and its state is read later.
 */
export class InspectedCall extends Calls {
  private firstLookAt: number | undefined;
  private nextLookAt = 0;

  constructor(
    prototype: object | null,
    method: MethodInfo,
    private promise: Promise<unknown> | WeakRef<Promise<unknown>>,
  ) {
    super(prototype, method);
  }

  get frame(): string {
    return this.name;
  }

  get count(): number {
    const promise = this.promise instanceof WeakRef ? this.promise.deref() : this.promise;
    return Number(promise !== undefined && isPending(promise));
  }

  /** A look is slow, so each comes twice as late as the one before. */
  mayBeRunning(now: number): boolean {
    if (now < this.nextLookAt) return true;
    if (this.count === 0) return false;
    this.firstLookAt ??= now;
    this.nextLookAt = now + Math.max(TIME.sweep, now - this.firstLookAt);
    // A promise holds all that awaits it. One that nothing else holds can never settle.
    if (!(this.promise instanceof WeakRef)) this.promise = new WeakRef(this.promise);
    return true;
  }
}

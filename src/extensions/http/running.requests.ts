import { performance } from 'node:perf_hooks';
import { SweptList } from '../../application/drain/swept.list.js';
import { checkNow } from '../../application/drain/waiting.js';
import { WorkCounts } from '../../application/drain/work.counts.js';
import type { Work } from '../../application/drain/work.source.js';
import { oncePer } from '../../engine/once.per.js';
import { ignore } from '../../engine/tasks/task.result.js';
import type { RequestFinder } from '../calls/running.calls.js';
import {
  isAnswered,
  isClosed,
  whenAnswered,
  whenPiped,
  workOf,
  type Response,
} from './http.exchange.js';
import { responseIn } from './request.arguments.js';

/** One run of a route or a resolver, from its first guard to its result. */
export interface RequestCall {
  /** Unset when the call ends or is only counted. */
  response: Response | undefined;
  /** Whether it has yet to get past guards and interceptors to a controller's or resolver's method. */
  isEarly: boolean;
  /** A route has none until it is counted, because it is named after its request. */
  work: Work | undefined;
  /** Set from when its response has closed until the call ends. */
  uncount: (() => void) | undefined;
  /** Set for a route from when it is counted. */
  routes?: CountedRoutes;
}

/** How many routes of one request are running and counted. It does not hold the response. */
export interface CountedRoutes {
  count: number;
}

const MID_RESPONSE_ADVICE = `Its connection closed in mid-response, so it may be waiting for "finish" or "drain", which never come. Await pipeline(), or end the wait when the response emits "close".`;

/**
 * The routes and resolvers that are running. Any of them may never end, as when Passport's guard
 * redirects. So a call is held only while its response is open, and from then on it is counted.
 */
export class RunningRequests {
  readonly counts = new WorkCounts();
  /** How often any request has reached a method. */
  methodsReached = 0;
  private readonly open = new SweptList<RequestCall>((call) => this.keepOrCount(call));
  /** How long a call is waited for once its client has left in mid-response. */
  drainTimeout = 0;
  /** Such calls, until that time is over. Each has a time of its own, so they are not yet counted. */
  private readonly abandoned = new SweptList<RequestCall>((call, now) => {
    if (!call.uncount) return false;
    if (now < call.work!.expiresAt!) return true;
    this.count(call, false);
    return false;
  });
  /** For each response whose client left before its end, whether it had been begun by then. */
  private readonly interrupted = new WeakMap<Response, boolean>();
  /** Makes an entry, so it is only for a response that is over. */
  readonly routesOf = oncePer((_response: Response): CountedRoutes => ({ count: 0 }));
  /** Most guards finish before another call begins, so a call waits here before it is indexed. */
  private newestEarlyCall: RequestCall | undefined;
  // An entry in either of these costs more than all the rest, so most requests get none.
  private readonly earlyCalls = new WeakMap<Response, RequestCall[]>();
  private served: WeakSet<Response> | undefined;

  /** The open responses whose route is running. */
  get responses(): Response[] {
    return this.open.items.flatMap(({ response, work }) => (work ? [] : response!));
  }

  /** All that runs apart from those. */
  get others(): Work[] {
    const calls = [...this.open.items, ...this.abandoned.items];
    return [...calls.flatMap(({ work }) => work ?? []), ...this.counts.items];
  }

  /** Call it when the route or resolver has returned its promise, with `methodsReached` from before. */
  add(response: Response, methodsReachedBefore: number, work?: Work): RequestCall {
    const isEarly = this.methodsReached === methodsReachedBefore;
    const call = { response, isEarly, work, uncount: undefined };
    this.open.add(call);
    if (!isEarly) return call;
    this.indexNewestEarlyCall();
    this.newestEarlyCall = call;
    return call;
  }

  /** Follows a method behind an interceptor, which goes on if the interceptor times out. */
  followNested(response: Response, work: Work, result: unknown): Promise<unknown> {
    const call = { response, isEarly: false, work, uncount: undefined };
    this.open.add(call);
    return Promise.resolve(result).finally(() => this.end(call));
  }

  onClientGone(response: Response): void {
    if (response.writableEnded || this.interrupted.has(response)) return;
    // A stream that is piped to the response listens for `unpipe`, even before its first byte.
    const hasBegun = response.headersSent || response.listenerCount('unpipe') > 0;
    this.interrupted.set(response, hasBegun);
    if (!hasBegun) whenPiped(response, () => this.interrupted.set(response, true));
  }

  onMethodReached(response: Response): void {
    this.methodsReached++;
    this.served?.add(response);
    if (this.newestEarlyCall?.response === response) this.newestEarlyCall.isEarly = false;
    const calls = this.earlyCalls.get(response);
    if (!calls) return;
    for (const call of calls.splice(0)) {
      call.isEarly = false;
      if (call.uncount) this.count(call, false);
    }
  }

  end(call: RequestCall): void {
    call.uncount?.();
    if (call.routes) call.routes.count--;
    call.response = call.uncount = undefined;
    checkNow();
  }

  /** For `awaitCalls`. An exception filter's `catch` is there to answer, whatever came before it. */
  createFinder(): RequestFinder {
    const served = (this.served = new WeakSet());
    return (key, args) => {
      const response = responseIn(args);
      if (!response) return undefined;
      return () => {
        if (key !== 'catch' && served.has(response)) return 'served';
        return response.writableEnded || isClosed(response) ? 'refused' : 'open';
      };
    };
  }

  clear(): void {
    this.indexNewestEarlyCall();
    this.open.clear();
    this.abandoned.clear();
    this.counts.clear();
  }

  /** Moves the call to `earlyCalls`, unless it has ended or reached its method by now. */
  private indexNewestEarlyCall(): void {
    const call = this.newestEarlyCall;
    this.newestEarlyCall = undefined;
    if (!call?.isEarly || !call.response) return;
    const siblings = this.earlyCalls.get(call.response);
    if (siblings) siblings.push(call);
    else this.earlyCalls.set(call.response, [call]);
  }

  private keepOrCount(call: RequestCall): boolean {
    const { response } = call;
    if (!response) return false;
    if (!isClosed(response) && !(response.writableEnded && call.isEarly)) return true;
    // Once a call has let go of its response, only the index can find it.
    this.indexNewestEarlyCall();
    call.response = undefined;
    if (!call.work) {
      call.work = workOf(response, true);
      call.routes = this.routesOf(response);
      call.routes.count++;
    }
    // A socket is destroyed some time before it emits `close`, so this may be the first to know.
    this.onClientGone(response);
    if (!call.isEarly && this.interrupted.get(response)) {
      this.abandon(call);
      return false;
    }
    this.count(call, call.isEarly && isAnswered(response));
    // A download may begin after its client has left.
    if (!isAnswered(response)) whenPiped(response, () => call.uncount && this.abandon(call));
    // A guard may still answer a client that has left.
    if (call.isEarly && !isAnswered(response))
      whenAnswered(response, () => call.uncount && call.isEarly && this.count(call, true));
    return false;
  }

  private abandon(call: RequestCall): void {
    const expiresAt = performance.now() + this.drainTimeout;
    call.uncount?.();
    call.uncount = ignore;
    call.work = { ...call.work, kind: 'abandoned', expiresAt, advice: MID_RESPONSE_ADVICE };
    this.abandoned.add(call);
  }

  private count(call: RequestCall, isAnsweredEarly: boolean): void {
    call.uncount?.();
    call.uncount = this.counts.begin(
      isAnsweredEarly ? { kind: 'answered', lastSeenAt: performance.now() } : call.work!,
    );
  }
}

import { performance } from 'node:perf_hooks';
import type { RequestState } from '../../drain/calls/calls.js';
import { SweptList } from '../../drain/swept.list.js';
import { checkNow } from '../../drain/waiting.js';
import { WorkCounts } from '../../drain/work.counts.js';
import type { Work } from '../../drain/work.source.js';
import { wrapMethod } from '../../nest/internals.js';
import { isAnswered, isClosed, workOf, type Response } from './http.exchange.js';
import { responseIn } from './request.arguments.js';

/** How far one request has got. It holds neither the request nor its response. */
export class Progress {
  /** How many of its routes are running. */
  routes = 0;
  /** How often it has got past guards and interceptors to a controller's or resolver's method. */
  methodsReached = 0;
  /** Its calls that are only counted, and whose kind of work may still change. */
  counted: RequestCall[] | undefined;
}

/** One run of a route or a resolver, from its first guard to its result. */
export interface RequestCall {
  /** Unset when the call ends or is only counted. */
  response: Response | undefined;
  readonly progress: Progress;
  readonly methodsReachedBefore: number;
  /** A route has none until it is counted, because it is named after its request. */
  work: Work | undefined;
  /** Set while it is counted. */
  uncount: (() => void) | undefined;
}

/** On the response, because a `WeakMap` would cost every request several times as much. */
const PROGRESS = Symbol('nestjs-startup');

export function progressOf(response: Response & { [PROGRESS]?: Progress }): Progress {
  return (response[PROGRESS] ??= new Progress());
}

/** For `awaitCalls`. An exception filter's `catch` is there to answer, whatever came before it. */
export function findRequest(key: string, args: unknown[]): (() => RequestState) | undefined {
  const response = responseIn(args);
  if (!response) return undefined;
  return () => {
    if (key !== 'catch' && progressOf(response).methodsReached > 0) return 'served';
    return response.writableEnded || isClosed(response) ? 'refused' : 'open';
  };
}

/**
 * The routes and resolvers that are running. Any of them may never end, as when Passport's guard
 * redirects. So a call is held only while its response is open, and from then on it is counted.
 */
export class RunningRequests {
  readonly counts = new WorkCounts();
  private readonly open = new SweptList<RequestCall>((call) => this.keepOrCount(call));

  /** The open responses whose route is running. */
  get responses(): Response[] {
    return this.open.items.flatMap(({ response, work }) => (work ? [] : response!));
  }

  /** All that runs apart from those. */
  get others(): Work[] {
    return [...this.open.items.flatMap(({ work }) => work ?? []), ...this.counts.items];
  }

  begin(response: Response, work?: Work): RequestCall {
    const progress = progressOf(response);
    const methodsReachedBefore = progress.methodsReached;
    const call = { response, progress, methodsReachedBefore, work, uncount: undefined };
    this.open.add(call);
    return call;
  }

  onMethodReached(response: Response): void {
    const progress = progressOf(response);
    progress.methodsReached++;
    if (!progress.counted) return;
    for (const call of progress.counted.splice(0)) if (call.uncount) this.count(call, false);
  }

  end(call: RequestCall): void {
    call.uncount?.();
    call.response = call.uncount = undefined;
    checkNow();
  }

  clear(): void {
    this.open.clear();
    this.counts.clear();
  }

  private keepOrCount(call: RequestCall): boolean {
    const { response, progress } = call;
    if (!response) return false;
    const isEarly = (): boolean => progress.methodsReached === call.methodsReachedBefore;
    if (!isClosed(response) && !(response.writableEnded && isEarly())) return true;
    call.response = undefined;
    call.work ??= workOf(response, true);
    this.count(call, isEarly() && isAnswered(response));
    if (!isEarly()) return false;
    // A guard may still let the request through, or answer a client that has left.
    (progress.counted ??= []).push(call);
    if (!isAnswered(response))
      wrapMethod(response, 'end', (end) => (...args) => {
        if (call.uncount && isEarly()) this.count(call, true);
        return end(...args);
      });
    return false;
  }

  private count(call: RequestCall, isAnsweredEarly: boolean): void {
    call.uncount?.();
    call.uncount = this.counts.begin(
      isAnsweredEarly ? { kind: 'answered', lastSeenAt: performance.now() } : call.work!,
    );
  }
}

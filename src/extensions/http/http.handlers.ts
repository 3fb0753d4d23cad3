import { performance } from 'node:perf_hooks';
import { Stream } from 'node:stream';
import { SweptList } from '../../application/drain/swept.list.js';
import type { Work } from '../../application/drain/work.source.js';
import { wrapMethod } from '../../engine/patch.js';
import { TIME } from '../../engine/time/timings.js';
import { aroundHandlers, type ContextCreator } from '../../nest/context.creator.js';
import { nestedHandler } from '../nested.handlers.js';
import {
  isAnswered,
  routeOf,
  whenAnswered,
  whenPiped,
  type Request,
  type Response,
} from './http.exchange.js';
import { responseOfHandler } from './request.arguments.js';
import { RunningRequests, type CountedRoutes } from './running.requests.js';

type Method = (...args: unknown[]) => unknown;
type Route = (request: unknown, reply: Reply, next: unknown) => Promise<unknown>;

/** Fastify wraps Node's response. */
type Reply = Response & { readonly raw?: Response };

interface ExceptionsHandler {
  next(error: unknown, host: { getArgByIndex(index: 1): Reply }): unknown;
}

/** What Nest makes every route with. */
export interface RoutesResolver {
  readonly routerProxy?: { createProxy(handler: Method, filters: ExceptionsHandler): Route };
  readonly routerExplorer?: {
    readonly executionContextCreator?: ContextCreator & {
      create(controller: object, method: Method, name: string, ...rest: unknown[]): Method;
    };
  };
}

/** What `@nestjs/graphql` makes every resolver with. The last argument is the context's type. */
interface ExternalContextCreator extends ContextCreator {
  create(instance: object, method: Method, ...rest: unknown[]): Method;
}

/** A request whose client left before any answer. */
type Abandoned = Work & { lastSeenAt: number; readonly routes: CountedRoutes };

const ABANDONED_ADVICE =
  'Its client has left. Work that outlives a request belongs in startup.track().';

/**
 * Handlers that can outlive their connection. Nest's routes and resolvers are followed until they
 * return. Of any other, such as middleware or a callback, the only sign of an end is an answer.
 */
export class HttpHandlers {
  readonly running = new RunningRequests();
  private readonly unanswered = new WeakMap<Response, Abandoned>();
  /** What is recent when the drain begins stays listed, so that the drain can name it. */
  pausedAt: number | undefined;
  private readonly recent = new SweptList<Abandoned>(
    (it, now) => (this.pausedAt ?? now) - it.lastSeenAt < TIME.unobservable,
  );
  /** Requests that an exception filter has been given. */
  private readonly failed = new WeakSet<Response>();
  private readonly ignored = new WeakSet<Response>();

  constructor(private readonly followsResolvers: () => boolean) {}

  /** The open ones whose route is running. */
  get responses(): Response[] {
    return this.running.responses;
  }

  /** The work that goes on apart from those. */
  get detached(): Work[] {
    const { others } = this.running;
    // A request whose route is still running is among those already.
    const abandoned = this.recent.items.filter(({ routes }) => routes.count === 0);
    return [...new Set(abandoned), ...others];
  }

  /** Call it before Nest makes its routes. */
  followRoutes({ routerProxy, routerExplorer }: RoutesResolver): void {
    const creator = routerExplorer?.executionContextCreator;
    const answeredByNest = new WeakSet<Method>();
    aroundHandlers(creator, (callHandler, controller, method, args, isIntercepted) => {
      const response = rawOf(args[1] as Reply);
      this.running.onMethodReached(response);
      if (!isIntercepted) return callHandler();
      return this.running.followNested(response, nestedHandler(controller, method), callHandler());
    });
    wrapMethod(creator, 'create', (create) => (controller, method, name, ...rest) => {
      const handler = create(controller, method, name, ...rest);
      if (!takesResponse(controller, name)) answeredByNest.add(handler);
      return handler;
    });
    wrapMethod(routerProxy, 'createProxy', (createProxy) => (handler, filters) => {
      wrapMethod(filters, 'next', (next) => (error, host) => {
        this.failed.add(rawOf(host.getArgByIndex(1)));
        return next(error, host);
      });
      return this.followRoute(createProxy(handler, filters), answeredByNest.has(handler));
    });
  }

  followResolvers(creator: ExternalContextCreator | undefined): void {
    wrapMethod(creator, 'create', (create) => (instance, method, ...rest) => {
      const resolve = create(instance, method, ...rest);
      if (rest.at(-1) !== 'graphql') return resolve;
      return this.followResolver(resolve, nestedHandler(instance, method));
    });
    aroundHandlers(creator, (callHandler, _, __, args) => {
      const response = responseOfHandler(args);
      if (response) this.running.onMethodReached(response);
      return callHandler();
    });
  }

  /** For a response that the drain itself cuts. */
  ignore(response: Response): void {
    this.ignored.add(response);
  }

  onClientGone(response: Response): void {
    if (this.ignored.has(response)) return;
    this.running.onClientGone(response);
    if (isAnswered(response) || !expectsAnswer(response.req)) return;
    this.unanswered.set(response, {
      kind: 'unobservable',
      name: routeOf(response.req),
      lastSeenAt: 0,
      advice: ABANDONED_ADVICE,
      routes: this.running.routesOf(response),
    });
    this.markAlive(response);
    whenPiped(response, () => this.forget(response));
    whenAnswered(response, () => this.forget(response));
  }

  clear(): void {
    this.recent.clear();
    this.running.clear();
  }

  private followRoute(route: Route, isAnsweredByNest: boolean): Route {
    return (request, reply, next) => {
      const response = rawOf(reply);
      const { methodsReached } = this.running;
      const result = route(request, reply, next);
      const call = this.running.add(response, methodsReached);
      const onEnd = (): void => {
        this.running.end(call);
        if (!this.unanswered.has(response)) return;
        // A callback that holds `@Res()`, or an async filter, may still be working.
        if (isAnsweredByNest && !this.failed.has(response)) this.forget(response);
        else this.markAlive(response);
      };
      result.then(onEnd, onEnd);
      return result;
    };
  }

  private followResolver(resolve: Method, work: Work): Method {
    return (...args) => {
      if (!this.followsResolvers()) return resolve(...args);
      const response = responseOfHandler(args);
      if (!response) return this.running.counts.countUntilSettled(work, resolve(...args));
      const { methodsReached } = this.running;
      const result = resolve(...args);
      const call = this.running.add(response, methodsReached, work);
      return Promise.resolve(result).finally(() => this.running.end(call));
    };
  }

  private markAlive(response: Response): void {
    const abandoned = this.unanswered.get(response)!;
    abandoned.lastSeenAt = performance.now();
    this.recent.add(abandoned);
  }

  private forget(response: Response): void {
    const abandoned = this.unanswered.get(response);
    if (abandoned) abandoned.lastSeenAt = -Infinity;
    this.unanswered.delete(response);
  }
}

/** Express gives each response a shape of its own, so reading any field of one is slow. */
function rawOf(reply: Reply): Response {
  return (reply as object) instanceof Stream ? reply : (reply.raw ?? reply);
}

/** Whether a route has `@Res()` or `@Next()`, which are Nest's parameter types 1 and 2. */
function takesResponse({ constructor }: object, method: string): boolean {
  const parameters = Reflect.getMetadata('__routeArguments__', constructor, method) as unknown;
  return Object.keys(parameters ?? {}).some((key) => /^[12]:/.test(key));
}

/** Not if its body never came, nor if the app watches for the client to leave, as a long poll does. */
function expectsAnswer(request: Request): boolean {
  return (
    request.complete && request.listenerCount('close') + request.listenerCount('aborted') === 0
  );
}

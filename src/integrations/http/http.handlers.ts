import { performance } from 'node:perf_hooks';
import { InFlight } from '../../drain/in-flight.js';
import { GUESS_TIME, type Work } from '../../drain/work.source.js';
import { wrapMethod } from '../../nest/internals.js';
import {
  followBehindInterceptors,
  nestedHandler,
  type ContextCreator,
} from '../nested.handlers.js';
import { routeOf, type Request, type Response } from './http.exchange.js';

type Method = (...args: unknown[]) => unknown;
type Route = (request: unknown, reply: Reply, next: unknown) => Promise<unknown>;

/** Fastify wraps Node's response. */
type Reply = Response & { readonly raw?: Response };

interface ExceptionsHandler {
  next(error: unknown, host: { getArgByIndex(index: 1): Reply }): unknown;
}

/** What Nest makes every route with. */
export interface RoutesResolver {
  readonly routerProxy: { createProxy(handler: Method, filters: ExceptionsHandler): Route };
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

const ABANDONED_ADVICE =
  'Its client has left. Work that outlives a request belongs in startup.track().';

/**
 * Handlers that can outlive their connection. Nest's routes and resolvers are followed until they
 * return. Of any other, such as middleware or a callback, the only sign of an end is an answer.
 */
export class HttpHandlers {
  /** Resolvers also serve WebSockets, which nothing pauses, so the drain narrows this. */
  followsResolvers = (): boolean => true;
  private readonly routes = new InFlight<Response>();
  private readonly nested = new InFlight();
  /** Requests whose client left before any answer. */
  private readonly unanswered = new WeakSet<Response>();
  /** The recent ones among those, each with its last sign of life, oldest first. */
  private readonly recent = new Map<Response, number>();
  /** Requests that an exception filter has been given. */
  private readonly failed = new WeakSet<Response>();
  private readonly ignored = new WeakSet<Response>();

  /** Those whose route is running. */
  get responses(): Response[] {
    return this.routes.items;
  }

  /** Call it before Nest makes its routes. */
  followRoutes({ routerProxy, routerExplorer }: RoutesResolver): void {
    const creator = routerExplorer?.executionContextCreator;
    const answeredByNest = new WeakSet<Method>();
    followBehindInterceptors(creator, this.nested);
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
      const work = nestedHandler(instance, method);
      return (...args) =>
        this.followsResolvers() ? this.nested.follow(work, resolve(...args)) : resolve(...args);
    });
  }

  /** The work that goes on apart from `requests`, which are the ones known to be running. */
  detached(requests: ReadonlySet<Response>): Work[] {
    const guesses = [...this.recent]
      .filter(([response]) => !requests.has(response))
      .map(([{ req }, lastSeenAt]): Work => {
        return { kind: 'guess', name: routeOf(req), lastSeenAt, advice: ABANDONED_ADVICE };
      });
    return [...guesses, ...this.nested.items];
  }

  /** For a response that the drain itself cuts. */
  ignore(response: Response): void {
    this.ignored.add(response);
  }

  onClientGone(response: Response): void {
    if (this.ignored.has(response)) return;
    if (response.headersSent || response.writableEnded || !expectsAnswer(response.req)) return;
    this.unanswered.add(response);
    this.markAlive(response);
    response.once('pipe', () => this.forget(response));
    for (const method of ['writeHead', 'end'] as const) {
      wrapMethod(response, method, (original) => (...args) => {
        this.forget(response);
        return original(...args);
      });
    }
  }

  clear(): void {
    this.recent.clear();
    this.routes.clear();
    this.nested.clear();
  }

  private followRoute(route: Route, isAnsweredByNest: boolean): Route {
    return (request, reply, next) => {
      const response = rawOf(reply);
      const end = this.routes.begin(response);
      const onEnd = (): void => {
        end();
        if (!this.unanswered.has(response)) return;
        // A callback that holds `@Res()`, or an async filter, may still be working.
        if (isAnsweredByNest && !this.failed.has(response)) this.forget(response);
        else this.markAlive(response);
      };
      const result = route(request, reply, next);
      result.then(onEnd, onEnd);
      return result;
    };
  }

  private markAlive(response: Response): void {
    const now = performance.now();
    this.recent.delete(response);
    this.recent.set(response, now);
    for (const [oldest, lastSeenAt] of this.recent) {
      if (now - lastSeenAt < GUESS_TIME) return;
      this.recent.delete(oldest);
    }
  }

  private forget(response: Response): void {
    this.unanswered.delete(response);
    this.recent.delete(response);
  }
}

function rawOf(reply: Reply): Response {
  return reply.raw ?? reply;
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

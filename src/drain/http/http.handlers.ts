import { performance } from 'node:perf_hooks';
import { wrapMethod } from '../../nest/internals.js';
import type { RouterProxy } from '../../nest/nest.host.js';
import { InFlight } from '../in-flight.js';
import type { Request, Response } from './http.exchange.js';

/** Fastify wraps Node's response. */
type Reply = Response & { readonly raw?: Response };

/**
 * Handlers that outlive their connection. One of Nest's routes is followed until it returns. Of any
 * other, such as a GraphQL resolver or a callback, the only sign of an end is that it answers.
 */
export class HttpHandlers {
  /** How long ago a client may have left for its handler still to be waited for. */
  patience = 0;
  private readonly running = new InFlight<Response>();
  /** Requests whose client left before any answer, oldest first. */
  private readonly abandoned = new Map<Response, { at: number; end: () => void }>();
  private readonly ignored = new WeakSet<Response>();

  get responses(): Response[] {
    return this.running.subjects;
  }

  /** Call it before Nest makes its routes. */
  followRoutes(proxy: RouterProxy): void {
    wrapMethod(proxy, 'createProxy', (createProxy) => (handler, filter) => {
      const route = createProxy(handler, filter);
      return (request, reply, next) => {
        const response = (reply as Reply).raw ?? (reply as Reply);
        const end = this.running.begin(response);
        const onEnd = (): void => {
          end();
          if (this.abandoned.size > 0) this.forget(response);
        };
        const result = route(request, reply, next);
        result.then(onEnd, onEnd);
        return result;
      };
    });
  }

  /** For a response that the drain itself cuts. */
  ignore(response: Response): void {
    this.ignored.add(response);
  }

  onClientGone(response: Response): void {
    if (this.ignored.has(response)) return;
    if (response.headersSent || response.writableEnded || !expectsAnswer(response.req)) return;
    this.forgetStale();
    this.abandoned.set(response, { at: performance.now(), end: this.running.begin(response) });
    response.once('pipe', () => this.forget(response));
    for (const method of ['writeHead', 'end'] as const) {
      wrapMethod(response, method, (original) => (...args) => {
        this.forget(response);
        return original(...args);
      });
    }
  }

  isAbandoned(response: Response): boolean {
    return this.abandoned.has(response);
  }

  idle(): Promise<void> {
    this.forgetStale();
    return this.running.idle();
  }

  clear(): void {
    this.abandoned.clear();
    this.running.clear();
  }

  private forget(response: Response): void {
    this.abandoned.get(response)?.end();
    this.abandoned.delete(response);
  }

  private forgetStale(): void {
    for (const [response, { at }] of this.abandoned) {
      if (performance.now() - at <= this.patience) return;
      this.forget(response);
    }
  }
}

/** Not if its body never came, nor if the app watches for the client to leave, as a long poll does. */
function expectsAnswer(request: Request): boolean {
  return (
    request.complete && request.listenerCount('close') + request.listenerCount('aborted') === 0
  );
}

import type { IncomingMessage, ServerResponse } from 'node:http';
import { Socket, type Server } from 'node:net';
import { oncePer } from '../../engine/once.per.js';
import { wrapMethod } from '../../engine/patch.js';
import { fastifyOf, type NestHost, type NestInternals } from '../../nest/nest.host.js';

/** Sees a request before the app does. Returns `true` if it has answered it. */
export type RequestHandler = (request: IncomingMessage, response: ServerResponse) => unknown;

/** Shows the app's requests to the probes and the web listeners. Without any, it patches nothing. */
export class RequestInterceptors {
  private readonly handlers: RequestHandler[] = [];
  private readonly intercept = oncePer((server: Server) => interceptRequests(server, this.handle));

  constructor(readonly host: NestHost) {}

  /** They are asked in the order added, until one answers. */
  add(handler: RequestHandler): void {
    this.handlers.push(handler);
    this.watchServers();
  }

  watchServers(): void {
    if (this.handlers.length > 0) this.host.httpServers.forEach(this.intercept);
  }

  /** Fastify's `inject()` passes no server. This slows every request, so only `init()` calls it. */
  watchInjected(): void {
    const { web } = this.host;
    if (web && !web.isInitialized) this.addHook(web);
  }

  private readonly addHook = oncePer((web: NestInternals): void => {
    fastifyOf(web)?.addHook('onRequest', ({ raw }, reply, done) => {
      if (!(raw.socket instanceof Socket) && this.handle(raw, reply.raw)) reply.hijack();
      done();
    });
  });

  private readonly handle: RequestHandler = (request, response) =>
    this.handlers.some((handler) => handler(request, response) === true);
}

/** Wraps `emit`, because a listener could not keep an event from the others. */
export function interceptRequests(server: Server, handle: RequestHandler): void {
  wrapMethod(server, 'emit', (emit) => (event: string, ...args: unknown[]) => {
    const isAnswered = event === 'request' && handle(...(args as Parameters<RequestHandler>));
    return isAnswered === true || emit(event, ...args);
  });
}

import type { Provider } from '@nestjs/common';
import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  declare,
  DECLARATIONS,
  decorator,
  type DecoratorOf,
  type Kind,
} from '../discovery/declaration.js';
import { ApplicationEvent } from '../events/application.events.js';
import type { WebContext } from './web.context.js';

/** Given to `contextInitialized` and `contextDestroyed`. */
export interface WebContextEvent {
  /** The app-wide attributes. */
  readonly context: WebContext;
}

/** Given to `requestInitialized` and `requestDestroyed`. These are Node's own objects. */
export interface WebRequestEvent {
  /** The request, before any middleware has changed it. */
  readonly request: IncomingMessage;
  /** Its response. */
  readonly response: ServerResponse;
}

/** Given to `sessionCreated` and `sessionDestroyed`. */
export interface WebSessionEvent {
  /** The session's key in the store. */
  readonly sessionId: string;
}

/** Has any of these methods. A request or session listener that fails is logged, and the rest go on. */
export interface WebListener {
  /** When every provider is initialised. Awaited; a failure fails startup. */
  contextInitialized?(event: WebContextEvent): unknown;
  /** After the lifecycle components have stopped, before any provider is destroyed. */
  contextDestroyed?(event: WebContextEvent): unknown;
  /** Before any middleware. The request does not wait for a promise that it returns. */
  requestInitialized?(event: WebRequestEvent): unknown;
  /** Once for each request, when it has been answered or the client has gone. */
  requestDestroyed?(event: WebRequestEvent): unknown;
  /** A new session was saved to a store given to `WebContext.trackSessions`. */
  sessionCreated?(event: WebSessionEvent): unknown;
  /** A session was destroyed or regenerated. Stores do not report expiry. */
  sessionDestroyed?(event: WebSessionEvent): unknown;
}

/** A request has been answered, or its client has gone. */
export class RequestHandledEvent extends ApplicationEvent {
  /** Such as `GET`. */
  readonly method: string;
  /** With its query, as the client sent it. */
  readonly url: string;
  /** 499 if the client left before the response began. */
  readonly statusCode: number;
  /** From its arrival until it was answered. */
  readonly durationMs: number;

  constructor(
    source: unknown,
    details: { method: string; url: string; statusCode: number; durationMs: number },
  ) {
    super(source);
    this.method = details.method;
    this.url = details.url;
    this.statusCode = details.statusCode;
    this.durationMs = details.durationMs;
  }
}

export const WEB_METHODS: ReadonlyArray<keyof WebListener> = [
  'contextInitialized',
  'contextDestroyed',
  'requestInitialized',
  'requestDestroyed',
  'sessionCreated',
  'sessionDestroyed',
];

export const WEB_LISTENER: Kind<undefined> = { stage: 'context' };

const spec = { kind: WEB_LISTENER, onClass: [], onMethod: false, parse: () => undefined };

/**
 * Makes a provider a servlet-style listener. Listeners are called by `@Order` on the way in, and
 * in reverse on the way out.
 *
 * @example
 * ```ts
 * @Injectable()
 * @WebListener()
 * class Visits implements WebListener {
 *   count = 0;
 *   sessionCreated() { this.count++; }
 * }
 * ```
 */
export function WebListener(): DecoratorOf<WebListener> {
  return decorator({ ...spec, label: '@WebListener' });
}

/**
 * A web listener without a class.
 *
 * @example
 * provideWebListener({ requestDestroyed: ({ request }) => console.log(request.url) });
 */
export function provideWebListener(listener: WebListener): Provider {
  return {
    provide: Symbol('WebListener'),
    useValue: listener,
    [DECLARATIONS]: [declare({ ...spec, label: 'provideWebListener()' })],
  } as Provider;
}

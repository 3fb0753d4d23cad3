import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { Work } from '../../application/drain/work.source.js';
import { wrapMethod } from '../../engine/patch.js';
import { INTAKE_HOOKS_ADVICE } from '../../features/initialization/intake.hooks.js';

export type Request = (IncomingMessage | Http2ServerRequest) & { originalUrl?: string };

/** What HTTP/1 and HTTP/2 responses have in common. */
export type Response = Pick<ServerResponse, 'headersSent' | 'writableEnded' | 'writableFinished'> &
  NodeJS.EventEmitter & {
    readonly req: Request;
    /** HTTP/1 only. */
    readonly destroyed?: boolean;
    /** HTTP/1: the head as it was sent. `getHeader()` misses what was given to `writeHead()`. */
    readonly _header?: string | null;
    readonly stream?: Http2ServerResponse['stream'];
    writeHead(...args: never[]): unknown;
    write(...args: never[]): unknown;
    end(...args: never[]): unknown;
  };

const MAX_PATH = 200;

const STREAM_ADVICE = `An endless event stream needs "shutdown.endEventStreams", or takeUntil(startup.closing$). ${INTAKE_HOOKS_ADVICE}`;

/** Whether all of it has been sent, or its client has gone. */
export function isClosed({ writableFinished, destroyed, req }: Response): boolean {
  // A pipelined response that still waits for its turn is not told when its socket closes.
  return writableFinished || destroyed === true || req.socket?.destroyed;
}

/** Whether an answer has at least been begun. */
export function isAnswered({ headersSent, writableEnded }: Response): boolean {
  return headersSent || writableEnded;
}

export function workOf(response: Response, isRouteRunning: boolean): Work {
  const name = routeOf(response.req);
  if (isEventStream(response)) return { kind: 'output', name, advice: STREAM_ADVICE };
  return { kind: response.writableEnded && !isRouteRunning ? 'output' : 'handler', name };
}

/** Method and path. A query, and the credentials of a proxy's absolute URL, may be secret. */
export function routeOf({ method, originalUrl, url }: Partial<Request>): string {
  const path = (originalUrl ?? url ?? '').replace(/^\w+:\/\/[^/]*|[?#].*/gs, '');
  return `${method} ${path.slice(0, MAX_PATH)}`;
}

export function isEventStream({ _header, stream }: Response): boolean {
  const head = stream ? `content-type: ${String(stream.sentHeaders?.['content-type'])}` : _header;
  return /^content-type:\s*text\/event-stream/im.test(head ?? '');
}

/** Calls back just before the head is written, and before the end. A closed response emits neither. */
export function whenAnswered(response: Response, listener: () => void): void {
  for (const method of ['writeHead', 'end'] as const) {
    wrapMethod(response, method, (original) => (...args) => {
      listener();
      return original(...args);
    });
  }
}

/** Calls back when a stream is first piped to the response. */
export function whenPiped(response: Response, listener: () => void): void {
  // Each resolver of one request may add a listener, and Node warns of more than ten.
  response.setMaxListeners(0).once('pipe', listener);
}

import type { InFlight } from '../../application/drain/in-flight.js';
import type { Work } from '../../application/drain/work.source.js';
import type { Internals } from '../../engine/patch.js';

export type Handler = ((...args: unknown[]) => unknown) & { readonly isEventHandler?: boolean };

/** A server of `@nestjs/microservices`, or a custom strategy. */
export interface TransportServer {
  readonly transportId?: unknown;
  readonly options?: Internals;
  getHandlers?(): Map<unknown, Handler>;
  handleMessage?: Handler;
  send?(stream: unknown, respond: Handler): unknown;
  listen(callback: (error?: unknown, ...rest: unknown[]) => void): unknown;
  close(): unknown;
}

/** What differs from one transport to the next. See `WorkSource` for the shared members. */
export interface Transport {
  /** Throws if the broker is known to be away. */
  pause(): unknown;
  /** Work that the handlers do not show. */
  running?(): Work[];
  flush?(): unknown;
  /** Must call `closeNest`, which is Nest's own `close()`. */
  close?(closeNest: () => unknown): unknown;
  dropWork?(): void;
  /** Whether a message that comes after the pause is turned away, as opposed to handled. */
  readonly refuses?: boolean;
  /** Whether a stream of replies runs to its end, however long it is quiet. */
  readonly awaitsStreams?: boolean;
  /** Told of each message. Returns `false` if handling it is no work to wait for. */
  onMessage?(name: string, args: unknown[]): boolean;
}

export interface TransportKind {
  readonly name: string;
  /** Its value in Nest's `Transport`. */
  readonly id: number;
  /** A method that this server of Nest's has, and no other. It marks a subclass too. */
  readonly mark: string;
  /** Called before the server listens. It may add to `work`. */
  attach(server: never, work: InFlight): Transport;
  /** Whether the server, once it listens, has the internals that are used. */
  fits(server: never): boolean;
}

export function brokerAway(): Error {
  return new Error('The broker is not connected, so what it had sent may be lost.');
}

/** A reply that is being sent, or a message that is being decoded. */
export const TRANSFER: Work = { kind: 'output' };

import type { Internals } from '../../nest/internals.js';
import type { InFlight } from '../in-flight.js';

export type Handler = (...args: unknown[]) => unknown;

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

/** What one transport adds to the moves that all microservices share. */
export interface Transport {
  /** Throws if the broker is known to be away. */
  stopTaking(): unknown;
  /** Resolves when the peer has all that was sent, and has sent all that it will. */
  deliver?(signal: AbortSignal): unknown;
  /** Before Nest's own `close()`. */
  close?(): unknown;
  /** Drops the connection. */
  cut?(): void;
  /** Whether a message that still comes is to be turned away, as opposed to handled. */
  readonly refuses?: boolean;
  /** Work that the handlers do not show. */
  readonly calls?: readonly string[];
  readonly advice?: string;
  onMessage?(name: string, args: unknown[]): void;
}

export interface TransportKind {
  readonly name: string;
  /** Its value in Nest's `Transport`. */
  readonly id: number;
  /** A method that this server of Nest's has, and no other. It marks a subclass too. */
  readonly mark: string;
  /** Called before the server listens. `replies` is for those that Nest does not wait for. */
  attach(server: never, replies: InFlight): Transport;
  /** Whether the server, once it listens, has the internals that are used. */
  fits(server: never): boolean;
}

export function brokerAway(): Error {
  return new Error('The broker is not connected, so what it had sent may be lost.');
}

export function ignore(): void {}

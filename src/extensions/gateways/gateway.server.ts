import { Server } from 'node:net';
import { wrapMethod } from '../../engine/patch.js';

/** A socket of `ws`. */
interface WebSocket {
  readonly readyState: number;
  readonly _socket?: { readonly _handle?: { readonly writeQueueSize?: number } | null };
  readonly bufferedAmount: number;
  close(code?: number): void;
  terminate(): void;
}

/** What carries the sockets of one Socket.IO client. */
interface EngineClient {
  readonly readyState: string;
  /** Over WebSocket it has `socket`. While it is polling, it has `res`. */
  readonly transport: { readonly socket?: WebSocket; readonly res?: unknown; discard(): void };
  /** Sends what is buffered first. */
  close(): void;
  onClose(reason: string): void;
}

/** A server of `ws` or of Socket.IO, or a namespace. Another adapter's has none of these. */
export interface GatewayServer {
  readonly clients?: unknown;
  readonly _server?: Server | null;
  readonly engine?: { readonly clients: Record<string, EngineClient> };
  readonly httpServer?: Server;
  readonly _nsps?: Map<string, { readonly adapter: { broadcast(...args: unknown[]): unknown } }>;
  /** Of a namespace. */
  readonly server?: GatewayServer;
}

/** As a handler gets it. A Socket.IO socket has `conn`. */
export type GatewayClient = Partial<{ conn: EngineClient; emit(...args: unknown[]): unknown }>;

/** The connection of one client, on either library. */
export interface Peer {
  /** A handler's client, or its `conn`. */
  readonly id: object;
  /** The HTTP response that a polling client is waiting on. */
  readonly poll?: unknown;
  readonly isWebSocket: boolean;
  isGone(): boolean;
  /** Changes as long as the client is reading. */
  unsent(): number;
  /** Asks it to leave, and so to reconnect elsewhere. */
  dismiss(): void;
  drop(): void;
}

const GOING_AWAY = 1001;
const CLOSED = 3;

export function isKnown({ clients, engine, server }: GatewayServer): boolean {
  return socketsOf(clients) !== undefined || (engine ?? server?.engine) !== undefined;
}

/** Closes a port that only gateways use. The app's own ports are closed by the HTTP drain. */
export function closeOwnPort(server: GatewayServer, appsPorts: readonly Server[]): void {
  const port = server.httpServer ?? server._server;
  if (port?.listening && !appsPorts.includes(port)) Server.prototype.close.call(port);
}

export function peersOf({ clients, engine }: GatewayServer): Peer[] {
  return [
    ...[...(socketsOf(clients) ?? [])].map(socketPeer),
    ...Object.values(engine?.clients ?? {}).map(enginePeer),
  ];
}

/** With `ws`, an app broadcasts by going through `server.clients`. */
export function onBroadcast({ clients, _nsps }: GatewayServer, listener: () => void): void {
  const listening =
    <Args extends unknown[], Result>(original: (...args: Args) => Result) =>
    (...args: Args): Result => {
      listener();
      return original(...args);
    };
  for (const { adapter } of _nsps?.values() ?? []) wrapMethod(adapter, 'broadcast', listening);
  wrapMethod(socketsOf(clients), 'forEach', listening);
  wrapMethod(socketsOf(clients), Symbol.iterator, listening);
}

function socketsOf(clients: unknown): Set<WebSocket> | undefined {
  return typeof (clients as Set<WebSocket> | undefined)?.size === 'number'
    ? (clients as Set<WebSocket>)
    : undefined;
}

function socketPeer(socket: WebSocket): Peer {
  return {
    id: socket,
    isWebSocket: true,
    isGone: () => socket.readyState === CLOSED,
    unsent: () => socket._socket?._handle?.writeQueueSize ?? socket.bufferedAmount,
    dismiss: () => socket.close(GOING_AWAY),
    drop: () => socket.terminate(),
  };
}

function enginePeer(client: EngineClient): Peer {
  const { socket, res } = client.transport;
  const below = socket && socketPeer(socket);
  return {
    id: client,
    poll: res,
    isWebSocket: below !== undefined,
    isGone: () => client.readyState === 'closed' && (below?.isGone() ?? true),
    unsent: () => below?.unsent() ?? 0,
    dismiss: () => client.close(),
    drop() {
      client.transport.discard();
      client.onClose('forced close');
      below?.drop();
    },
  };
}

import { Server } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { within } from './in-flight.js';

/** A socket of `ws`. */
interface WebSocket {
  readonly readyState: number;
  close(code?: number): void;
  terminate(): void;
  once(event: 'close', listener: () => void): void;
}

/** What carries the sockets of one Socket.IO client. */
interface EngineClient {
  readonly readyState: string;
  readonly writeBuffer: readonly unknown[];
  readonly transport: { readonly socket?: WebSocket };
}

/** A server of `ws` or of Socket.IO, or a namespace. Another adapter's has none of these. */
export interface GatewayServer {
  readonly clients?: Partial<Set<WebSocket>>;
  readonly _server?: Server | null;
  readonly engine?: { readonly clients: Record<string, EngineClient>; close(): void };
  httpServer?: Server;
}

/** As a handler gets it. A Socket.IO socket has `conn`. */
export type GatewayClient = Partial<{ conn: EngineClient; emit(...args: unknown[]): unknown }>;

const GOING_AWAY = 1001;
const CLOSED = 3;
/** How long a client that is owed no reply gets to answer the close frame. */
const HANDSHAKE_GRACE = 100;
/** How long a polling client gets to come for its reply. */
const POLL_GRACE = 1000;

/** Closes a port that only gateways use. The app's own are the HTTP drain's to close. */
export function closeOwnPort(server: GatewayServer, isShared: (port: Server) => boolean): void {
  const port = server.httpServer ?? server._server;
  if (!port) return;
  // Socket.IO would close it, and wait for every other connection on it.
  if (isShared(port)) server.httpServer &&= undefined;
  else if (port.listening) Server.prototype.close.call(port);
}

/** Socket.IO discards what it has not handed to a transport when it closes. */
export async function flush(client: GatewayClient, signal: AbortSignal): Promise<void> {
  const { conn } = client;
  const patience = conn?.transport.socket ? Infinity : POLL_GRACE;
  for (let waited = 0; conn?.readyState === 'open' && waited < patience; waited += 5) {
    if (conn.writeBuffer.length === 0) return;
    await setTimeout(5, undefined, { signal });
  }
}

/** Asks every client to leave, and so to reconnect elsewhere. Resolves when they have gone. */
export async function dismissClients(
  { clients, engine }: GatewayServer,
  answered: ReadonlySet<GatewayClient>,
): Promise<void> {
  const owed = new Set([...answered].map((it): unknown => it.conn?.transport.socket ?? it));
  const sockets = Object.values(engine?.clients ?? {}).flatMap((it) => it.transport.socket ?? []);
  engine?.close();
  clients?.forEach?.((client) => {
    sockets.push(client);
    client.close(GOING_AWAY);
  });
  await Promise.all(sockets.map((socket) => gone(socket, owed.has(socket))));
}

/** Its answer to the close frame is the only proof that a client has its replies. */
async function gone(socket: WebSocket, isOwed: boolean): Promise<void> {
  if (socket.readyState === CLOSED) return;
  const closed = new Promise<void>((resolve) => socket.once('close', resolve));
  if (!isOwed && !(await within(HANDSHAKE_GRACE, closed))) socket.terminate();
  await closed;
}

export function terminateClients({ clients, engine }: GatewayServer): void {
  engine?.close();
  clients?.forEach?.((client) => client.terminate());
}

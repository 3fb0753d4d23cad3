import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2Session } from 'node:http2';
import { Server, type Socket } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { deferred, untilAborted, type Deferred } from '../tasks/task.result.js';
import { HttpConnection } from './http.connection.js';

/** Sees a request before the app does. Gives `true` if it has answered it. */
export type RequestHandler = (request: IncomingMessage, response: ServerResponse) => boolean;

/** A server that is still accepting after this many turns of the event loop is closed anyway. */
const BACKLOG_TURNS = 50;

/** Watches and drains Node's own servers, so it serves any adapter, HTTPS and HTTP/2. */
export class HttpServers {
  private readonly servers = new Set<Server>();
  private readonly connections = new Map<Socket, HttpConnection>();
  private readonly sessions = new WeakMap<Http2Session, HttpConnection>();
  private newest: HttpConnection | undefined;
  private accepted = 0;
  private drained: Deferred | undefined;

  constructor(private readonly handle: RequestHandler) {}

  get isOpen(): boolean {
    return this.connections.size > 0 || [...this.servers].some((server) => server.listening);
  }

  get inFlight(): number {
    return [...this.connections.values()].reduce((sum, { inFlight }) => sum + inFlight, 0);
  }

  /**
   * Wraps `emit` rather than adding listeners: a listener for `upgrade` changes what Node does,
   * and Socket.IO reorders those for `request`.
   */
  watch(server: Server): void {
    if (this.servers.has(server)) return;
    this.servers.add(server);
    const emit = server.emit.bind(server) as (...args: unknown[]) => boolean;
    server.emit = (...args: unknown[]): boolean =>
      this.observe(args[0], args[1], args[2]) || emit(...args);
  }

  /** Stops accepting, and resolves when all is answered. What is left at the signal is cut. */
  async drain(signal: AbortSignal): Promise<void> {
    const listening = [...this.servers].filter((server) => server.listening);
    try {
      await this.acceptBacklog();
      this.drained = deferred();
      // Not the HTTP server's own close(), which drops idle sockets with no grace.
      for (const server of listening) Server.prototype.close.call(server);
      for (const connection of this.connections.values()) connection.drain();
      if (this.connections.size > 0) await untilAborted(this.drained.promise, signal);
    } finally {
      this.drained = undefined;
      for (const connection of this.connections.values()) connection.destroy();
      for (const server of listening) server.close();
    }
  }

  /** Closing the listener resets whoever the kernel has connected but Node has not accepted. */
  private async acceptBacklog(): Promise<void> {
    await setImmediate();
    for (let turn = 0, seen = -1; turn < BACKLOG_TURNS && seen !== this.accepted; turn++) {
      seen = this.accepted;
      await setImmediate();
    }
  }

  /** Gives `true` to keep the event from the server's listeners. */
  private observe(event: unknown, first: unknown, second: unknown): boolean {
    switch (event) {
      case 'request':
      case 'checkContinue': {
        const request = first as IncomingMessage;
        this.connectionOf(request)?.accept(second as ServerResponse);
        return event === 'request' && this.handle(request, second as ServerResponse);
      }
      case 'connection':
        this.accepted++;
        this.track(first as Socket);
        return false;
      case 'secureConnection':
        // From here on, the TLS socket stands for the raw one beneath it.
        this.track(first as Socket);
        this.untrack((first as { _parent: Socket })._parent);
        return false;
      case 'session':
        // Node makes the session while it emits the connection, so that is the newest.
        this.sessions.set(first as Http2Session, this.newest!);
        this.newest!.useHttp2(first as Http2Session);
        return false;
      case 'upgrade':
      case 'connect':
        this.track(second as Socket).isUpgraded = true;
        return false;
      case 'close':
        // Held until the drain ends: Fastify answers it by closing its other servers abruptly.
        return this.drained !== undefined;
      default:
        return false;
    }
  }

  private connectionOf(request: IncomingMessage): HttpConnection | undefined {
    if (request.httpVersionMajor < 2) return this.track(request.socket);
    return this.sessions.get((request as unknown as Http2ServerRequest).stream.session!);
  }

  private track(socket: Socket): HttpConnection {
    let connection = this.connections.get(socket);
    if (connection) return connection;
    connection = this.newest = new HttpConnection(socket);
    if (socket.destroyed) return connection;
    this.connections.set(socket, connection);
    socket.once('close', () => this.untrack(socket));
    if (this.drained) connection.drain();
    return connection;
  }

  private untrack(socket: Socket): void {
    this.connections.get(socket)?.release();
    this.connections.delete(socket);
    if (this.connections.size === 0) this.drained?.resolve();
  }
}

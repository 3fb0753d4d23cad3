import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';
import { Server, type Socket } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { showCount } from '../errors/error.text.js';
import { deferred, type Deferred } from '../tasks/task.result.js';
import { HttpConnection } from './http.connection.js';
import type { WorkSource } from './work.source.js';

/** Sees a request before the app does. Gives `true` if it has answered it. */
export type RequestHandler = (request: IncomingMessage, response: ServerResponse) => boolean;

/** A server that is still accepting after this many turns of the event loop is closed anyway. */
const BACKLOG_TURNS = 50;

/**
 * Watches and drains Node's own servers, so it serves any adapter, HTTPS and HTTP/2. Until
 * something needs to see requests, it follows connections alone.
 */
export class HttpSource implements WorkSource {
  readonly name = 'HTTP';
  private listening: Server[] = [];
  private readonly servers = new Set<Server>();
  private readonly connections = new Map<Socket, HttpConnection>();
  private readonly handlers: RequestHandler[] = [];
  private isIntercepting = false;
  private newest: HttpConnection | undefined;
  private accepted = 0;
  private drained: Deferred | undefined;

  get isOpen(): boolean {
    return this.connections.size > 0 || [...this.servers].some((server) => server.listening);
  }

  left(): string {
    const count = [...this.connections.values()].reduce((sum, { inFlight }) => sum + inFlight, 0);
    return `${showCount(count, 'request')} unanswered`;
  }

  watch(server: Server): void {
    if (this.servers.has(server)) return;
    this.servers.add(server);
    server.prependListener('connection', (socket) => {
      this.accepted++;
      this.track(socket);
    });
    server.prependListener('secureConnection', (socket: Socket & { _parent: Socket }) => {
      // From here on, the TLS socket stands for the raw one beneath it.
      this.track(socket);
      this.untrack(socket._parent);
    });
    // Node makes the session while it emits the connection, so that is the newest.
    server.prependListener('session', (session: Http2Session) => this.newest?.useHttp2(session));
    if (this.isIntercepting) this.intercept(server);
  }

  /** Handlers are asked in the order added, until one answers. */
  addHandler(handler: RequestHandler): void {
    this.handlers.push(handler);
    this.interceptAll();
  }

  readonly handle: RequestHandler = (request, response) => {
    for (const handler of this.handlers) if (handler(request, response)) return true;
    return false;
  };

  async stopTaking(): Promise<void> {
    this.listening = [...this.servers].filter((server) => server.listening);
    await this.acceptBacklog();
    this.drained = deferred();
    this.interceptAll();
    // Not the HTTP server's own close(), which drops idle sockets with no grace.
    for (const server of this.listening) Server.prototype.close.call(server);
    for (const connection of this.connections.values()) connection.drain();
  }

  async finish(): Promise<void> {
    if (this.connections.size > 0) await this.drained?.promise;
  }

  close(): void {
    this.cut();
  }

  cut(): void {
    this.drained = undefined;
    for (const connection of this.connections.values()) connection.destroy();
    for (const server of this.listening) server.close();
  }

  /** Closing the listener resets whoever the kernel has connected but Node has not accepted. */
  private async acceptBacklog(): Promise<void> {
    await setImmediate();
    for (let turn = 0, seen = -1; turn < BACKLOG_TURNS && seen !== this.accepted; turn++) {
      seen = this.accepted;
      await setImmediate();
    }
  }

  private interceptAll(): void {
    if (!this.isIntercepting) for (const server of this.servers) this.intercept(server);
    this.isIntercepting = true;
  }

  /** Wraps `emit`, because a listener could not keep an event from the others. */
  private intercept(server: Server): void {
    const emit = server.emit.bind(server) as (...args: unknown[]) => boolean;
    server.emit = (...args: unknown[]): boolean => {
      // Held until the drain ends: Fastify answers it by closing its other servers abruptly.
      if (args[0] === 'close' && this.drained) return true;
      if (args[0] !== 'request') return emit(...args);
      const request = args[1] as IncomingMessage;
      if (this.drained) this.connections.get(request.socket)?.drain();
      return this.handle(request, args[2] as ServerResponse) || emit(...args);
    };
  }

  private track(socket: Socket): void {
    this.newest = new HttpConnection(socket);
    this.connections.set(socket, this.newest);
    socket.once('close', () => this.untrack(socket));
    if (this.drained) this.newest.drain();
  }

  private untrack(socket: Socket): void {
    this.connections.get(socket)?.release();
    this.connections.delete(socket);
    if (this.connections.size === 0) this.drained?.resolve();
  }
}

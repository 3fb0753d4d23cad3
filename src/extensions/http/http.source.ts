import type { IncomingMessage } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { Server, Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import { until } from '../../application/drain/waiting.js';
import type { Work, WorkSource } from '../../application/drain/work.source.js';
import { showCount } from '../../engine/errors/error.text.js';
import { oncePer } from '../../engine/once.per.js';
import { bySymbol } from '../../engine/patch.js';
import { nextTurn } from '../../engine/time/real.timers.js';
import { TIME } from '../../engine/time/timings.js';
import { interceptRequests } from '../../features/web/request.interceptors.js';
import { endIfEventStream } from './event.streams.js';
import { HttpConnection, idleGrace } from './http.connection.js';
import { workOf, type Response } from './http.exchange.js';
import { HttpHandlers } from './http.handlers.js';
import { closePort } from './http.listener.js';

/** A server that is still accepting after this many turns of the event loop is closed anyway. */
const BACKLOG_TURNS = 50;

/**
 * Watches and drains Node's own servers, so it serves any adapter, HTTPS and HTTP/2. Until
 * the drain, it follows connections and handlers alone.
 */
export class HttpSource implements WorkSource {
  readonly name = 'HTTP';
  readonly tier = 'requests';
  readonly handlers: HttpHandlers = new HttpHandlers(() => this.followsResolvers);
  private readonly servers = new Set<Server>();
  private readonly connections = new Map<Socket, HttpConnection>();
  private readonly sessions = new WeakMap<Http2Session, HttpConnection>();
  private readonly afterDrain: Array<() => void> = [];
  private newest: HttpConnection | undefined;
  private accepted = 0;
  private lastLook = { at: -Infinity, hasRequests: false };

  constructor(
    private readonly endsEventStream: (response: Response) => boolean,
    /** Responses that a gateway holds open, and ends when it disconnects its clients. */
    private readonly gatewayPolls: () => unknown[],
  ) {}

  get isOpen(): boolean {
    const isListening = [...this.servers].some((server) => server.listening);
    const hasWork = !this.isPaused && this.running().length > 0;
    return isListening || hasWork || this.draining.length > 0;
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
    server.prependListener('session', (session: Http2Session) => {
      // Node makes the session while it emits the connection, so that is the newest.
      this.newest!.useHttp2(session);
      this.sessions.set(session, this.newest!);
      this.intercept(server);
    });
    const earlier = bySymbol<{ all(): Array<{ socket?: Socket }> }>(
      server,
      'http.server.connections',
    );
    for (const { socket } of earlier?.all() ?? []) if (socket) this.track(socket);
    if (this.isPaused) this.intercept(server);
  }

  async pause(): Promise<void> {
    await this.acceptBacklog();
    this.handlers.pausedAt = performance.now();
    for (const server of this.servers) this.intercept(server);
    this.closePorts();
    for (const connection of this.connections.values()) connection.drain();
    this.responses.filter(this.endsEventStream).forEach(endIfEventStream);
    // A request may be on its way over an idle connection, and it may need the later tiers.
    const arrivesBy = performance.now() + idleGrace(TIME.inTransit);
    await until(
      () => performance.now() > arrivesBy || this.draining.every((it) => it.inFlight > 0),
    );
  }

  /** A connection closes only when its peer has been sent the last byte, so this covers delivery. */
  running(): Work[] {
    const polls = new Set(this.gatewayPolls());
    const routes = new Set(this.handlers.responses);
    const requests = new Set([...routes, ...this.responses.filter((it) => !polls.has(it))]);
    const others = this.draining.flatMap(({ inFlight, responses }): Work[] => {
      if (inFlight === 0) return [{ kind: 'idle' }];
      return inFlight > responses.length ? [{ kind: 'handler', name: 'an HTTP/2 stream' }] : [];
    });
    const open = [...requests].map((it) => workOf(it, routes.has(it)));
    return [...open, ...others, ...this.handlers.detached];
  }

  dropWork(): void {
    this.closePorts();
    for (const connection of this.draining) {
      connection.responses.forEach((response) => this.handlers.ignore(response));
      connection.destroy();
    }
    this.handlers.clear();
  }

  resume(): void {
    this.handlers.pausedAt = undefined;
  }

  /** By now, the libraries that upgraded sockets have had their hooks to close them in. */
  dispose(): void {
    for (const connection of this.connections.values()) connection.destroySoon();
    for (const then of this.afterDrain.splice(0)) then();
  }

  summarize(count: number): string {
    if (count === 0) return `${showCount(this.draining.length, 'connection')} open`;
    return `${showCount(count, 'request')} unanswered`;
  }

  private get isPaused(): boolean {
    return this.handlers.pausedAt !== undefined;
  }

  /** Nothing pauses a WebSocket, so a drain follows new resolvers only while it has requests. */
  private get followsResolvers(): boolean {
    if (!this.isPaused) return true;
    // A look goes through every request, and each of those may call many resolvers.
    if (performance.now() - this.lastLook.at > TIME.sweep) {
      const hasRequests = this.running().some((it) => !it.isNested && it.kind !== 'answered');
      this.lastLook = { at: performance.now(), hasRequests };
    }
    return this.lastLook.hasRequests;
  }

  private get draining(): HttpConnection[] {
    return [...this.connections.values()].filter(({ isUpgraded }) => !isUpgraded);
  }

  private get responses(): Response[] {
    return this.draining.flatMap(({ responses }) => responses);
  }

  private closePorts(): void {
    for (const server of this.servers) {
      if (server.listening) this.afterDrain.push(closePort(server));
    }
  }

  /** Closing the listener resets whoever the kernel has connected but Node has not accepted. */
  private async acceptBacklog(): Promise<void> {
    await nextTurn();
    for (let turn = 0, seen = -1; turn < BACKLOG_TURNS && seen !== this.accepted; turn++) {
      seen = this.accepted;
      await nextTurn();
    }
  }

  private readonly intercept = oncePer((server: Server): void =>
    interceptRequests(server, (...args) => this.onRequest(...args)),
  );

  private onRequest(request: IncomingMessage, response: Response): void {
    const session = response.stream?.session;
    if (session) this.sessions.get(session)?.onHttp2Response(response);
    if (!this.isPaused) return;
    if (!session) this.connections.get(request.socket)?.drain();
    if (this.endsEventStream(response)) endIfEventStream(response);
  }

  private readonly onClientGone = (response: Response): void =>
    this.handlers.onClientGone(response);

  private track(socket: Socket): void {
    const connection = (this.newest = new HttpConnection(socket, this.onClientGone));
    this.connections.set(socket, connection);
    socket.prependOnceListener('close', () => this.untrack(socket));
    if (this.isPaused) connection.drain();
  }

  private untrack(socket: Socket): void {
    this.connections.get(socket)?.release();
    this.connections.delete(socket);
  }
}

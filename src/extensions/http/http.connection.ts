import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2Session, Http2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import { clearTimeout, setImmediate, setTimeout } from '../../engine/time/real.timers.js';
import { TIME } from '../../engine/time/timings.js';
import type { Response } from './http.exchange.js';

/** How long a client on a slow link may need to answer what it was sent. */
const SLOW_ROUND_TRIP_MS = 1000;

/** How much longer an idle connection is kept if its client has sent part of a request's head. */
const HALF_SENT_REQUEST_MS = 400;

/** How many round trips a client that has just connected gets to send its request. */
const SETUP_STEPS = 5;
/** The slowest link that an HTTP/2 peer's last bytes are waited for on, in bytes a millisecond. */
const SLOWEST_LINK = 10;

/** What Node keeps on an HTTP/1 socket. Reading it at the drain costs requests nothing before. */
interface HttpSocket extends Socket {
  /** The response that is being written. */
  readonly _httpMessage?: ServerResponse | null;
  /** `incoming` is the request that was read last. Node takes the parser away at an upgrade. */
  readonly parser?: { readonly incoming: IncomingMessage | null } | null;
}

/** None under a debugger: Nest's CLI starts the next process at once, and that needs its port. */
export function idleGrace(usual: number): number {
  const isDebugged = process.features.inspector && process.getBuiltinModule('node:inspector').url();
  return isDebugged ? 0 : usual;
}

/** One client's socket, which can be told to finish what it has and close. */
export class HttpConnection {
  private session: Http2Session | undefined;
  /** The open HTTP/2 streams, with their responses if the server makes those. */
  private streams: Map<Http2Stream, Response | undefined> | undefined;
  /** When it was accepted, or when its last HTTP/2 stream closed. */
  private activeAt = performance.now();
  private awaited: ServerResponse | undefined;
  private isDraining = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly socket: HttpSocket,
    private readonly onClientGone: (response: Response) => void,
  ) {}

  /** It speaks another protocol now, so it is neither a request nor idle. */
  get isUpgraded(): boolean {
    return this.socket.parser === null && !this.session;
  }

  get responses(): Response[] {
    if (this.streams) return [...this.streams.values()].filter((it) => it !== undefined);
    const { _httpMessage: response } = this.socket;
    return response && !this.isUpgraded ? [response] : [];
  }

  get inFlight(): number {
    return this.streams?.size ?? this.responses.length;
  }

  useHttp2(session: Http2Session): void {
    this.session = session;
    session.prependListener('stream', (stream) => {
      const streams = (this.streams ??= new Map());
      streams.set(stream, undefined);
      stream.once('close', () => {
        const response = streams.get(stream);
        if (response) this.onClientGone(response);
        streams.delete(stream);
        this.activeAt = performance.now();
        if (this.isDraining) this.drain();
      });
      // Not at once: the streams that came in the same packet are served too.
      if (this.isDraining) setImmediate(() => this.drain());
    });
  }

  onHttp2Response(response: Response): void {
    this.streams?.set(response.stream!, response);
  }

  /** Tells the client to send no more, and closes when all is answered. Call again on any change. */
  drain(): void {
    this.isDraining = true;
    clearTimeout(this.timer);
    if (this.isUpgraded) return;
    if (this.streams) return this.drainSession();
    const { _httpMessage: response, parser, bytesWritten } = this.socket;
    if (!response) return parser && bytesWritten > 0 ? this.closeIdle() : this.closeUnused();
    // With pipelining, only the last response may end the connection.
    const isLast = (parser?.incoming ?? response.req) === response.req;
    if (!response.headersSent) response.setHeader('Connection', isLast ? 'close' : 'keep-alive');
    if (response !== this.awaited) response.once('close', () => this.drain());
    this.awaited = response;
  }

  /** Waits a moment first, because the library that upgraded the socket may be closing it. */
  destroySoon(): void {
    const grace = this.socket.writableLength > 0 ? SLOW_ROUND_TRIP_MS : idleGrace(TIME.inTransit);
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.destroy(), grace);
  }

  destroy(): void {
    clearTimeout(this.timer);
    this.session?.destroy();
    this.socket.destroy();
  }

  /** Called when its socket has closed, or a TLS socket has replaced it. */
  release(): void {
    clearTimeout(this.timer);
    if (!this.streams) this.responses.forEach(this.onClientGone);
  }

  /**
   * A stream closes while the kernel still holds its data, and closing the socket then would lose
   * it. So the peer closes first, unless it has had time for all that it was sent.
   */
  private drainSession(): void {
    this.session!.close();
    const due = this.activeAt + SLOW_ROUND_TRIP_MS + this.socket.bytesWritten / SLOWEST_LINK;
    this.ifIdleAfter(Math.max(TIME.inTransit, due - performance.now()), () => this.destroy());
  }

  private closeIdle(): void {
    const { bytesRead } = this.socket;
    this.ifIdleAfter(idleGrace(TIME.inTransit), () => {
      if (this.socket.bytesRead === bytesRead) this.destroy();
      else this.ifIdleAfter(HALF_SENT_REQUEST_MS, () => this.destroy());
    });
  }

  /** It may be in a TLS handshake, so it stays open for as long as bytes keep arriving. */
  private closeUnused(steps = SETUP_STEPS): void {
    const { bytesRead } = this.socket;
    const silence = bytesRead > 0 ? 0 : performance.now() - this.activeAt;
    this.ifIdleAfter(idleGrace(Math.max(TIME.inTransit, SLOW_ROUND_TRIP_MS - silence)), () => {
      if (this.socket.bytesRead > bytesRead && steps > 1) this.closeUnused(steps - 1);
      else this.destroy();
    });
  }

  private ifIdleAfter(grace: number, then: () => void): void {
    if (this.socket.destroyed) return;
    const isIdle = (): boolean => this.inFlight === 0 && !this.isUpgraded;
    // Timers run before I/O, so look only after what has arrived has been read.
    const look = (): unknown => setImmediate(() => timer === this.timer && isIdle() && then());
    const timer = (this.timer = setTimeout(look, Math.min(grace, 2 ** 30)));
  }
}

import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';

/** A client may have a request on the wire. Closing its socket at once would reset it. */
const IDLE_GRACE = 100;
/** On top of that, for one that has sent part of a request's head. */
const HALF_SENT_GRACE = 400;

/** What Node keeps on an HTTP/1 socket. Reading it at the drain costs requests nothing before. */
interface HttpSocket extends Socket {
  /** The response that is being written. */
  readonly _httpMessage?: ServerResponse | null;
  /** `incoming` is the request that was read last, which differs only with pipelining. */
  readonly parser?: { readonly incoming: IncomingMessage | null } | null;
}

/** One client's socket, which can be told to finish what it has and close. */
export class HttpConnection {
  private session: Http2Session | undefined;
  private streams = 0;
  private awaited: ServerResponse | undefined;
  private isDraining = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly socket: HttpSocket) {}

  get inFlight(): number {
    return this.socket._httpMessage ? 1 : this.streams;
  }

  useHttp2(session: Http2Session): void {
    this.session = session;
    session.on('stream', (stream) => {
      this.streams++;
      stream.once('close', () => {
        this.streams--;
        if (this.isDraining) this.drain();
      });
    });
    if (this.isDraining) this.drain();
  }

  /** Tells the client to send no more, and closes when all is answered. Call again on any change. */
  drain(): void {
    this.isDraining = true;
    this.session?.close();
    const { _httpMessage: response, parser } = this.socket;
    if (this.inFlight === 0) this.closeIfIdle();
    if (!response) return;
    // With pipelining, only the last response may end the connection.
    const isLast = (parser?.incoming ?? response.req) === response.req;
    if (!response.headersSent) response.setHeader('Connection', isLast ? 'close' : 'keep-alive');
    if (response !== this.awaited) response.once('close', () => this.drain());
    this.awaited = response;
  }

  destroy(): void {
    this.release();
    this.session?.destroy();
    this.socket.destroy();
  }

  release(): void {
    clearTimeout(this.timer);
  }

  private closeIfIdle(): void {
    const { socket } = this;
    // On a socket that has never been answered, any byte is part of a request.
    const settledBytes = socket.bytesWritten === 0 ? 0 : socket.bytesRead;
    this.ifIdleAfter(IDLE_GRACE, () => {
      if (this.session || socket.bytesRead === settledBytes) this.destroy();
      else this.ifIdleAfter(HALF_SENT_GRACE, () => this.destroy());
    });
  }

  private ifIdleAfter(grace: number, then: () => void): void {
    clearTimeout(this.timer);
    if (this.socket.destroyed) return;
    // Timers run before I/O, so look only after what has arrived has been read.
    this.timer = setTimeout(() => setImmediate(() => this.inFlight === 0 && then()), grace);
  }
}

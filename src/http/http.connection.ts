import type { ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';

/** A client may have a request on the wire. Closing its socket at once would reset it. */
const IDLE_GRACE = 100;
/** For one that has sent part of a request's head, or of a TLS handshake. */
const HALF_SENT_GRACE = 400;

/** One client's socket, and the requests on it that are not answered yet. */
export class HttpConnection {
  inFlight = 0;
  /** It speaks something else now, such as WebSocket, and has no more requests to wait for. */
  isUpgraded = false;
  private session: Http2Session | undefined;
  private newest: ServerResponse | undefined;
  private bytesWhenIdle = 0;
  private isDraining = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly socket: Socket) {}

  useHttp2(session: Http2Session): void {
    this.session = session;
    if (this.isDraining) session.close();
  }

  accept(response: ServerResponse): void {
    if (this.isDraining) {
      // With pipelining, only the last response may end the connection.
      this.setConnectionHeader('keep-alive');
      this.newest = response;
      this.setConnectionHeader('close');
    }
    this.inFlight++;
    this.newest = response;
    response.on('close', this.onAnswered);
  }

  /** Tells the client to send no more, and closes the socket when all is answered. */
  drain(): void {
    this.isDraining = true;
    this.session?.close();
    this.setConnectionHeader('close');
    if (this.inFlight === 0) this.closeIfIdleIn(IDLE_GRACE);
  }

  destroy(): void {
    this.release();
    this.session?.destroy();
    this.socket.destroy();
  }

  release(): void {
    clearTimeout(this.timer);
  }

  private readonly onAnswered = (): void => {
    if (--this.inFlight > 0) return;
    this.newest = undefined;
    this.bytesWhenIdle = this.socket.bytesRead;
    if (this.isDraining && !this.socket.destroyed) this.closeIfIdleIn(IDLE_GRACE);
  };

  private setConnectionHeader(value: string): void {
    if (!this.session && this.newest?.headersSent === false)
      this.newest.setHeader('Connection', value);
  }

  private closeIfIdleIn(grace: number): void {
    const check = (): void => {
      if (this.inFlight > 0 || this.socket.destroyed) return;
      const isHalfSent =
        !this.isUpgraded && !this.session && this.socket.bytesRead > this.bytesWhenIdle;
      if (isHalfSent && grace === IDLE_GRACE) this.closeIfIdleIn(HALF_SENT_GRACE);
      else this.destroy();
    };
    clearTimeout(this.timer);
    // Timers run before I/O, so look only after what has arrived has been read.
    this.timer = setTimeout(() => setImmediate(check), grace);
  }
}

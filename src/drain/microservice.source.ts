import type { Socket } from 'node:net';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { throwError } from 'rxjs';
import { showCount } from '../errors/error.text.js';
import { InFlight } from './in-flight.js';
import { REFUSAL, warnOfRefusals, type Remainder, type WorkSource } from './work.source.js';

type Handler = (...args: unknown[]) => unknown;

/** A server of `@nestjs/microservices`, or a custom strategy. */
export interface TransportServer {
  readonly transportId?: unknown;
  readonly openSockets?: Set<Socket>;
  getHandlers?(): Map<string, Handler>;
  listen(...args: unknown[]): unknown;
  close(): unknown;
}

const TCP = 0;

/** Counts the messages that a microservice is handling, so that it can close after them. */
export class MicroserviceSource implements WorkSource {
  readonly name = 'microservice';
  isListening = false;
  isClosed = false;
  refused = 0;
  private readonly work = new InFlight();
  private refusing = false;
  private readonly counted = new WeakSet<Handler>();

  constructor(private readonly server: TransportServer) {
    const listen = server.listen.bind(server);
    const close = server.close.bind(server);
    server.listen = (...args) => {
      this.countHandlers();
      this.isListening = true;
      this.isClosed = false;
      return listen(...args);
    };
    // Nest closes the transport again after the drain, and not every client library allows that.
    server.close = () => {
      this.isListening = false;
      if (this.isClosed) return undefined;
      this.isClosed = true;
      return close();
    };
  }

  get isOpen(): boolean {
    return !this.isClosed;
  }

  remainder(): Remainder {
    const { size, subjects } = this.work;
    return { amount: `${showCount(size, 'message')} unanswered`, names: subjects };
  }

  stopTaking(): void {
    // Only TCP is refused: its caller is told. A broker may count a refusal as a delivery.
    this.refusing = this.server.transportId === TCP;
  }

  async finish(signal: AbortSignal): Promise<void> {
    do {
      await this.work.idle();
      await this.flush(signal);
    } while (this.work.size > 0);
  }

  async close(): Promise<void> {
    await this.server.close();
    warnOfRefusals(this.refused);
  }

  cut(): void {
    Promise.resolve(this.server.close()).catch(() => {});
  }

  /** Nest writes replies on the next tick, and its `close()` destroys sockets unflushed. */
  private async flush(signal: AbortSignal): Promise<void> {
    await setImmediate();
    const unsent = (socket: Socket): boolean => socket.writableLength > 0 && !socket.destroyed;
    while ([...(this.server.openSockets ?? [])].some(unsent)) await setTimeout(5, 0, { signal });
  }

  private countHandlers(): void {
    const handlers = this.server.getHandlers?.();
    handlers?.forEach((handler, pattern) => {
      if (this.counted.has(handler)) return;
      // A proxy, because Nest keeps `isEventHandler`, `extras` and `next` on the function.
      const counting = new Proxy(handler, {
        apply: (_, self, args) => this.handle(String(pattern), () => handler.apply(self, args)),
      });
      this.counted.add(counting);
      handlers.set(pattern, counting);
    });
  }

  private async handle(pattern: string, call: () => unknown): Promise<unknown> {
    if (!this.refusing) return this.work.followHandler(pattern, call);
    this.refused++;
    return throwError(() => REFUSAL);
  }
}

import { throwError } from 'rxjs';
import { showCount } from '../../errors/error.text.js';
import { wrapMethod } from '../../nest/internals.js';
import { InFlight } from '../in-flight.js';
import type { IntakeGate } from '../intake.gate.js';
import {
  REFUSAL,
  warnOfRefusals,
  warnOfUnknownVersion,
  type Remainder,
  type WorkSource,
} from '../work.source.js';
import { GRPC } from './grpc.transport.js';
import { KAFKA } from './kafka.transport.js';
import { MQTT } from './mqtt.transport.js';
import { NATS } from './nats.transport.js';
import { RABBITMQ } from './rabbitmq.transport.js';
import { REDIS } from './redis.transport.js';
import { TCP } from './tcp.transport.js';
import { ignore, type Handler, type Transport, type TransportServer } from './transport.js';

const KINDS = [TCP, REDIS, NATS, MQTT, GRPC, RABBITMQ, KAFKA];

/**
 * One microservice. With a transport that is not known here nothing can stop the messages, so it
 * closes at the first moment when none is being handled.
 */
export class MicroserviceSource implements WorkSource {
  readonly name: string;
  state: 'new' | 'opening' | 'open' | 'draining' | 'closed' = 'new';
  private transport: Transport | undefined;
  private readonly messages = new InFlight();
  /** Messages that are being decoded, and replies that are being sent. */
  private readonly transfers = new InFlight();
  private readonly followed = new WeakSet<Handler>();
  private taken = 0;
  private refused = 0;

  constructor(
    private readonly server: TransportServer,
    private readonly gate: IntakeGate,
    isCustom: boolean,
  ) {
    // A custom strategy may claim the id of a transport that it shares nothing else with.
    const kind =
      KINDS.find(({ mark }) => mark in server) ??
      KINDS.find(({ id }) => !isCustom && id === server.transportId);
    this.name = kind ? `${kind.name} microservice` : 'microservice';
    const transport = kind?.attach(server as never, this.transfers);
    const closeNow = server.close.bind(server);
    wrapMethod(server, 'listen', (listen) => (callback) => {
      this.followHandlers();
      this.state = 'opening';
      return listen((error, ...rest) => {
        if (!error && this.state === 'opening') {
          this.state = 'open';
          const canFollow = kind === GRPC || ('handleMessage' in server && 'send' in server);
          if (transport && canFollow && kind!.fits(server as never)) this.transport = transport;
          else if (transport) warnOfUnknownVersion(`the ${kind!.name} transport`);
        }
        // Nest 11 goes on connecting after close().
        if (!error && this.state === 'closed') void (async () => closeNow())().catch(ignore);
        callback(error, ...rest);
      });
    });
    // Nest closes the transport again after the drain, and not every client library allows that.
    wrapMethod(server, 'close', () => () => {
      if (this.state === 'closed') return undefined;
      this.state = 'closed';
      return closeNow();
    });
    if (transport) this.followTransfers();
  }

  get isOpen(): boolean {
    return this.state !== 'closed';
  }

  stopTaking(): unknown {
    if (this.state === 'open') this.state = 'draining';
    return this.transport?.stopTaking();
  }

  async finish(): Promise<void> {
    do {
      await this.messages.idle();
      await this.transfers.idle();
    } while (this.messages.size > 0);
  }

  async deliver(signal: AbortSignal): Promise<void> {
    for (let taken = -1; taken !== this.taken && !signal.aborted; await this.finish()) {
      taken = this.taken;
      await this.transport?.deliver?.(signal);
    }
  }

  async close(): Promise<void> {
    await this.transport?.close?.();
    await this.server.close();
    warnOfRefusals(this.refused);
  }

  cut(): void {
    // Nest's close() comes first, so that the client does not reconnect.
    void (async () => this.server.close())().catch(ignore);
    this.transport?.cut?.();
  }

  remainder(): Remainder {
    const names = [...this.messages.subjects, ...(this.transport?.calls ?? [])];
    if (names.length === 0) return { amount: 'no answer from the other side' };
    const advice = this.transport?.advice;
    return {
      amount: `${showCount(names.length, 'message')} unanswered`,
      names,
      advice: advice ? [advice] : [],
    };
  }

  private followTransfers(): void {
    const { server, transfers } = this;
    wrapMethod(
      server,
      'handleMessage',
      (handle) =>
        (...args) =>
          transfers.follow('message', handle(...args)),
    );
    wrapMethod(
      server,
      'send',
      (send) => (stream, respond) =>
        send(stream, (packet) => transfers.follow('reply', respond(packet))),
    );
  }

  private followHandlers(): void {
    const handlers = this.server.getHandlers?.();
    handlers?.forEach((handler, pattern) => {
      if (this.followed.has(handler)) return;
      const name = nameOf(pattern);
      // A proxy, because Nest keeps `isEventHandler`, `extras` and `next` on the function.
      const following = new Proxy(handler, {
        apply: (_, self, args) => this.handle(name, args, () => handler.apply(self, args)),
      });
      this.followed.add(following);
      handlers.set(pattern, following);
    });
  }

  private handle(name: string, args: unknown[], call: () => unknown): Promise<unknown> {
    if (this.state === 'draining' && this.transport?.refuses) {
      this.refused++;
      return Promise.resolve(throwError(() => REFUSAL));
    }
    this.taken++;
    this.gate.onWork(`the ${this.name}`);
    this.transport?.onMessage?.(name, args);
    return this.messages.followHandler(name, call);
  }
}

/** Nest keeps a gRPC method's pattern as JSON. */
function nameOf(pattern: unknown): string {
  return String(pattern).replace(/^\{"service":"(.*?)","rpc":"(.*?)".*\}$/, '$1.$2');
}

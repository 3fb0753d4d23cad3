import type { Server } from 'node:net';
import { defer, finalize, isObservable, Subject, takeUntil, tap } from 'rxjs';
import { showCount, showList } from '../errors/error.text.js';
import { whenSet, wrapMethod } from '../nest/internals.js';
import { logger } from '../report/startup.logger.js';
import {
  closeOwnPort,
  dismissClients,
  flush,
  terminateClients,
  type GatewayClient,
  type GatewayServer,
} from './gateway.clients.js';
import { InFlight, within } from './in-flight.js';
import { REFUSAL, warnOfRefusals, type Remainder, type WorkSource } from './work.source.js';

type Callback = (...args: unknown[]) => unknown;

/** Nest 11 passes the gateway, and Nest 12 a function that calls it. */
type SubscribeEvent = (to: Callback | Record<string, Callback> | undefined, event: unknown) => void;

interface GatewayController {
  subscribeMessages(
    handlers: ReadonlyArray<{ message: unknown; callback: Callback }>,
    client: GatewayClient,
    gateway: object,
  ): void;
  subscribeConnectionEvent: SubscribeEvent;
  subscribeDisconnectEvent: SubscribeEvent;
}

export interface SocketModule {
  readonly socketsContainer?: { getAll?(): Map<unknown, { server?: GatewayServer }> };
  readonly webSocketsController?: GatewayController;
  rejectClients?(): void;
  close(): Promise<unknown>;
}

interface Message {
  readonly name: string;
  readonly client?: GatewayClient;
}

/** How long a handler that has already replied may go on replying. It may be a subscription. */
const STREAM_GRACE = 1000;

/** An app's WebSocket gateways, on any adapter. */
export class GatewaySource implements WorkSource {
  readonly name = 'WebSocket';
  private readonly handlers = new InFlight<Message>();
  /** Observables that have replied once, and have not completed. */
  private readonly streams = new InFlight<Message>();
  private readonly endStreams = new Subject<void>();
  /** The clients that had a message in progress when the drain began. Unset until then. */
  private answered: Set<GatewayClient> | undefined;
  private refused = 0;
  private isClosed = false;

  constructor(
    private readonly module: SocketModule,
    private readonly isSharedPort: (port: Server) => boolean,
  ) {
    whenSet(module, 'webSocketsController', (controller) => this.follow(controller));
  }

  get isOpen(): boolean {
    return !this.isClosed && this.servers.length > 0;
  }

  stopTaking(): void {
    this.answered = new Set(this.handlers.subjects.flatMap(({ client }) => client ?? []));
    this.module.rejectClients?.();
    for (const server of this.servers) closeOwnPort(server, this.isSharedPort);
  }

  async finish(): Promise<void> {
    await this.handlers.idle();
    if (await within(STREAM_GRACE, this.streams.idle())) return;
    const names = showList([...new Set(this.streams.subjects.map(({ name }) => name))]);
    logger.warn(
      `Ended the replies to ${names}. End such a stream with takeUntil(startup.closing$).`,
    );
    this.endStreams.next();
  }

  async deliver(signal: AbortSignal): Promise<void> {
    await Promise.all([...this.answered!].map((client) => flush(client, signal)));
  }

  async close(): Promise<void> {
    await Promise.all(this.servers.map((server) => dismissClients(server, this.answered!)));
    await this.handlers.idle(); // handleDisconnect
    warnOfRefusals(this.refused);
    this.isClosed = true;
    await this.module.close();
    await this.handlers.idle(); // An adapter that we do not know has closed its clients only now.
  }

  cut(): void {
    this.isClosed = true;
    this.servers.forEach(terminateClients);
  }

  remainder(): Remainder {
    const all = [...this.handlers.subjects, ...this.streams.subjects];
    if (all.length === 0) return { amount: 'a client has not confirmed its last reply' };
    return {
      amount: `${showCount(all.length, 'handler')} running`,
      names: all.map((it) => it.name),
    };
  }

  private get servers(): GatewayServer[] {
    return [...(this.module.socketsContainer?.getAll?.().values() ?? [])].flatMap(
      ({ server }) => server ?? [],
    );
  }

  private follow(controller: GatewayController): void {
    wrapMethod(controller, 'subscribeMessages', (subscribe) => (handlers, client, gateway) => {
      const followed = handlers.map((handler) => {
        const message = { name: `message ${String(handler.message)}`, client };
        const callback: Callback = (...args) =>
          this.handle(message, () => handler.callback.apply(gateway, args));
        return { ...handler, callback };
      });
      subscribe(followed, client, gateway);
    });
    for (const [method, name] of [
      ['subscribeConnectionEvent', 'handleConnection'],
      ['subscribeDisconnectEvent', 'handleDisconnect'],
    ] as const) {
      wrapMethod(controller, method, (subscribe) => (to, event) => {
        const followed =
          (call: Callback): Callback =>
          (...args) =>
            this.handlers.follow({ name }, call(...args));
        if (typeof to === 'function') subscribe(followed(to), event);
        else
          subscribe(to?.[name] ? { [name]: followed((...args) => to[name](...args)) } : to, event);
      });
    }
  }

  private async handle(message: Message, call: () => unknown): Promise<unknown> {
    if (this.answered) {
      this.refused++;
      if (message.client?.conn) message.client.emit?.('exception', REFUSAL);
      return undefined;
    }
    const result = await this.handlers.follow(message, call());
    if (!isObservable(result)) return result;
    return defer(() => {
      let end = this.handlers.begin(message);
      const onReply = (): void => {
        const endEarlier = end;
        end = this.streams.begin(message);
        endEarlier();
      };
      return result.pipe(
        tap(onReply),
        takeUntil(this.endStreams),
        finalize(() => end()),
      );
    });
  }
}

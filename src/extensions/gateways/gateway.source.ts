import { defer, finalize, isObservable, Subject, takeUntil, tap, type Observable } from 'rxjs';
import { InFlight } from '../../application/drain/in-flight.js';
import { REFUSAL, type Work, type WorkSource } from '../../application/drain/work.source.js';
import type { ExtendedApp } from '../../application/extension.js';
import { showCount } from '../../engine/errors/error.text.js';
import { oncePer } from '../../engine/once.per.js';
import { whenSet, wrapMethod } from '../../engine/patch.js';
import type { ContextCreator } from '../../nest/context.creator.js';
import { logger } from '../../nest/startup.logger.js';
import { followBehindInterceptors } from '../nested.handlers.js';
import {
  closeOwnPort,
  type GatewayClient,
  type GatewayServer,
  type Peer,
} from './gateway.server.js';

type Callback = (...args: unknown[]) => unknown;

/** Nest 11 passes the gateway, and Nest 12 a function that calls it. */
type SubscribeEvent = (to: Callback | Record<string, Callback> | undefined, event: unknown) => void;

interface GatewayController {
  readonly contextCreator?: ContextCreator;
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

interface Message extends Work {
  readonly client?: GatewayClient;
}

/** The handlers of an app's WebSocket gateways, on any adapter. */
export class GatewaySource implements WorkSource {
  readonly name = 'WebSocket';
  readonly tier = 'requests';
  /** How many messages came after the pause. */
  refused = 0;
  private readonly handlers = new InFlight<Message>();
  private readonly warnOfEnding = oncePer((name: string | undefined): void =>
    logger.warn(
      `Ended the replies to ${name}. End such a stream with takeUntil(startup.closing$).`,
    ),
  );
  /** The connections that had a message in progress at the pause. Unset until then. */
  private owed: Set<object> | undefined;

  constructor(
    readonly module: SocketModule,
    private readonly app: ExtendedApp,
  ) {
    whenSet(module, 'webSocketsController', (controller) =>
      app.warnIfFails(() => this.follow(controller)),
    );
  }

  get isOpen(): boolean {
    return this.servers.length > 0;
  }

  get servers(): GatewayServer[] {
    return [...(this.module.socketsContainer?.getAll?.().values() ?? [])].flatMap(
      ({ server }) => server ?? [],
    );
  }

  pause(): void {
    const clients = this.handlers.items.flatMap(({ client }) => client ?? []);
    this.owed ??= new Set(clients.map((it) => it.conn ?? it));
    this.module.rejectClients?.();
    for (const server of this.servers) closeOwnPort(server, this.app.host.httpServers);
  }

  resume(): void {
    this.owed = undefined;
  }

  running(): Work[] {
    return this.handlers.items;
  }

  dropWork(): void {
    this.handlers.clear();
    this.owed?.clear();
  }

  close(): unknown {
    return this.module.close();
  }

  summarize(count: number): string {
    return `${showCount(count, 'handler')} running`;
  }

  isOwedReply({ id }: Peer): boolean {
    return this.owed?.has(id) ?? false;
  }

  private follow(controller: GatewayController): void {
    followBehindInterceptors(controller.contextCreator, this.handlers);
    wrapMethod(controller, 'subscribeMessages', (subscribe) => (handlers, client, gateway) => {
      const followed = handlers.map((handler) => {
        const name = `message ${String(handler.message)}`;
        const message: Message = { kind: 'handler', name, client };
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
            this.handlers.holdUntilSettled({ kind: 'handler', name }, call(...args));
        if (typeof to === 'function') subscribe(followed(to), event);
        else
          subscribe(to?.[name] ? { [name]: followed((...args) => to[name](...args)) } : to, event);
      });
    }
  }

  private async handle(message: Message, call: () => unknown): Promise<unknown> {
    if (this.owed) {
      this.refused++;
      if (message.client?.conn) message.client.emit?.('exception', REFUSAL);
      return undefined;
    }
    const result = await this.handlers.holdUntilSettled(message, call());
    return isObservable(result) ? defer(() => this.followReplies(message, result)) : result;
  }

  /** An Observable that has replied may be a subscription, so the drain ends it after a moment. */
  private followReplies(message: Message, replies: Observable<unknown>): Observable<unknown> {
    const givenUp = new Subject<void>();
    const onGivenUp = (): void => {
      this.warnOfEnding(message.name);
      givenUp.next();
    };
    const work = { ...message, onGivenUp };
    return replies.pipe(
      tap(() => (work.kind = 'library')),
      takeUntil(givenUp),
      finalize(this.handlers.begin(work)),
    );
  }
}

import { performance } from 'node:perf_hooks';
import {
  defer,
  finalize,
  isObservable,
  Subject,
  takeUntil,
  tap,
  throwError,
  type Observable,
} from 'rxjs';
import { InFlight } from '../../application/drain/in-flight.js';
import {
  REFUSAL,
  warnOfRefusals,
  type Work,
  type WorkSource,
} from '../../application/drain/work.source.js';
import type { ExtendedApp } from '../../application/extension.js';
import { showCount } from '../../engine/errors/error.text.js';
import { wrapMethod } from '../../engine/patch.js';
import { ignore } from '../../engine/tasks/task.result.js';
import { nextTurn } from '../../engine/time/real.timers.js';
import { INTAKE_HOOKS_ADVICE } from '../../features/initialization/intake.hooks.js';
import { GRPC } from './grpc.transport.js';
import { KAFKA } from './kafka.transport.js';
import { MQTT } from './mqtt.transport.js';
import { NATS } from './nats.transport.js';
import { RABBITMQ } from './rabbitmq.transport.js';
import { REDIS } from './redis.transport.js';
import { TCP } from './tcp.transport.js';
import {
  TRANSFER,
  type Handler,
  type Transport,
  type TransportKind,
  type TransportServer,
} from './transport.js';

const KINDS = [TCP, REDIS, NATS, MQTT, GRPC, RABBITMQ, KAFKA];

const STREAM_ADVICE = `End a stream that has no end of its own with takeUntil(startup.closing$). ${INTAKE_HOOKS_ADVICE}`;

type Message = { -readonly [Key in keyof Work]: Work[Key] };

/** One microservice. A custom strategy cannot be paused, so the drain closes it instead. */
export class MicroserviceSource implements WorkSource {
  readonly name: string;
  readonly tier = 'messages';
  readonly work = new InFlight();
  state: 'new' | 'opening' | 'open' | 'paused' | 'closed' = 'new';
  /** Set once the server listens, if its transport is a known one. */
  pause: WorkSource['pause'];
  private transport: Transport | undefined;
  private readonly closeNest: () => unknown;
  private readonly followed = new WeakSet<Handler>();
  /** Fails the streams of replies that are left when the server closes. */
  private readonly closing = new Subject<never>();
  private refused = 0;

  constructor(
    private readonly server: TransportServer,
    isCustom: boolean,
    private readonly app: ExtendedApp,
  ) {
    // A custom strategy may use the id of one of Nest's transports, so its id is not trusted.
    const kind =
      KINDS.find(({ mark }) => mark in server) ??
      KINDS.find(({ id }) => !isCustom && id === server.transportId);
    this.name = kind ? `${kind.name} microservice` : 'microservice';
    const transport = kind?.attach(server as never, this.work);
    this.closeNest = server.close.bind(server);
    wrapMethod(server, 'listen', (listen) => (callback) => {
      app.warnIfFails(() => this.followHandlers());
      this.state = 'opening';
      return listen((error, ...rest) => {
        if (!error && this.state === 'opening') {
          this.state = 'open';
          if (kind && transport) app.warnIfFails(() => this.use(kind, transport));
        }
        // Nest 11 goes on connecting after close().
        if (!error && this.state === 'closed') this.closeNow();
        callback(error, ...rest);
      });
    });
    wrapMethod(server, 'close', () => () => {
      return this.state === 'paused' ? app.closeInTime(this, () => this.close()) : this.close();
    });
    this.followTransfers(transport !== undefined);
  }

  get isOpen(): boolean {
    return this.state !== 'closed';
  }

  running(): Work[] {
    return [...this.work.items, ...(this.transport?.running?.() ?? [])];
  }

  flush(): unknown {
    return this.state === 'paused' && this.transport?.flush?.();
  }

  /** Nest closes a server more than once, and not every client library allows that. */
  async close(): Promise<unknown> {
    const { state, transport, closing } = this;
    if (state === 'closed') return undefined;
    this.state = 'closed';
    if (state !== 'paused') return this.closeNest();
    warnOfRefusals(this.refused);
    if (closing.observed) {
      closing.error(REFUSAL);
      await nextTurn(); // Nest sends that error in a later tick.
    }
    return transport!.close ? transport!.close(this.closeNest) : this.closeNest();
  }

  dropWork(): void {
    // Nest's close() comes first, so that the client does not reconnect.
    if (this.state !== 'closed') this.closeNow();
    this.state = 'closed';
    this.transport?.dropWork?.();
  }

  summarize(count: number): string {
    if (count === 0) return 'no answer from the other side';
    return `${showCount(count, 'message')} unanswered`;
  }

  private use(kind: TransportKind, transport: Transport): void {
    const { server, app } = this;
    const canFollow = kind === GRPC || ('handleMessage' in server && 'send' in server);
    const isKnown = canFollow && kind.fits(server as never);
    if (!app.checkLibrary('@nestjs/microservices', isKnown, `the ${kind.name} transport`)) return;
    this.transport = transport;
    this.pause = () => {
      this.state = 'paused';
      return transport.pause();
    };
  }

  private closeNow(): void {
    (async () => this.closeNest())().catch(ignore);
  }

  private followTransfers(isNestsOwn: boolean): void {
    const { server, work } = this;
    wrapMethod(server, 'send', (send) => (stream, respond) => {
      return send(stream, (packet) => work.holdUntilSettled(TRANSFER, respond(packet)));
    });
    if (!isNestsOwn) return;
    wrapMethod(server, 'handleMessage', (handle) => (...args) => {
      return work.holdUntilSettled(TRANSFER, handle(...args));
    });
  }

  private followHandlers(): void {
    const handlers = this.server.getHandlers?.();
    handlers?.forEach((handler, pattern) => {
      if (this.followed.has(handler)) return;
      const name = nameOf(pattern);
      // A proxy, because Nest keeps `isEventHandler`, `extras` and `next` on the function.
      const following = new Proxy(handler, {
        apply: (_, self, args) => this.handle(name, handler, self, args),
      });
      this.followed.add(following);
      handlers.set(pattern, following);
    });
  }

  private async handle(
    name: string,
    handler: Handler,
    self: unknown,
    args: unknown[],
  ): Promise<unknown> {
    const { transport } = this;
    if (this.state === 'paused' && transport!.refuses) {
      this.refused++;
      return throwError(() => REFUSAL);
    }
    this.app.gate.onWork(`the ${this.name}`);
    if (transport?.onMessage?.(name, args) === false) return handler.apply(self, args);
    const message: Message = { kind: 'handler', name };
    const end = this.work.begin(message);
    try {
      const result = await handler.apply(self, args);
      return isObservable(result) ? this.followReplies(message, result, handler) : result;
    } finally {
      end();
    }
  }

  /** An Observable that has replied may be a subscription, whose end can only be guessed. */
  private followReplies(
    message: Message,
    replies: Observable<unknown>,
    { isEventHandler }: Handler,
  ): Observable<unknown> {
    const onReply = (): void => {
      message.kind = 'unobservable';
      message.lastSeenAt = performance.now();
      message.advice = STREAM_ADVICE;
    };
    const hasEnd = isEventHandler || this.transport?.awaitsStreams;
    const watched = hasEnd ? replies : replies.pipe(tap(onReply), takeUntil(this.closing));
    return defer(() => watched.pipe(finalize(this.work.begin(message))));
  }
}

/** Nest keeps a gRPC method's pattern as JSON. */
function nameOf(pattern: unknown): string {
  return String(pattern).replace(/^\{"service":"(.*?)","rpc":"(.*?)".*\}$/, '$1.$2');
}

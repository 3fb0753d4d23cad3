import type { INestApplicationContext } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Socket, type Server } from 'node:net';
import { MessageTransport, type TransportServer } from './message.transport.js';
import { sayGoodbye, type SocketModule } from './websocket.gateways.js';

interface FastifyInstance {
  [key: symbol]: unknown;
  addHook(
    name: 'onRequest',
    hook: (
      request: { raw: IncomingMessage },
      reply: { raw: ServerResponse; hijack(): void },
      done: () => void,
    ) => void,
  ): void;
}

/** The parts of an HTTP app, a microservice or a context that we use. */
export interface NestInternals {
  readonly container: { getModules(): ModulesContainer };
  readonly isInitialized: boolean;
  initializationPromise?: Promise<void>;
  readonly socketModule?: SocketModule | null;
  readonly serverInstance?: TransportServer;
  readonly httpAdapter?: { getType(): string; getInstance(): unknown };
  getHttpServer?(): Server;
  getMicroservices?(): NestInternals[];
  listen?(): Promise<unknown>;
}

/** Everything that Nest has built on one set of providers: its apps, servers and transports. */
export class NestHost {
  launcherOwnsSignals = false;
  hasShutdownHooks = false;
  private watchesInjection = false;
  private readonly apps: NestInternals[] = [];
  private readonly transportOf = new Map<NestInternals, MessageTransport>();

  add(app: NestInternals): void {
    this.apps.push(app);
    if (app.serverInstance) this.transportOf.set(app, new MessageTransport(app.serverInstance));
  }

  get application(): INestApplicationContext {
    return (this.web ?? this.apps[0]) as unknown as INestApplicationContext;
  }

  get transports(): MessageTransport[] {
    return [...this.transportOf.values()];
  }

  /** The app's server, then those that Fastify adds for the other addresses of `localhost`. */
  get httpServers(): Server[] {
    const main = this.web?.getHttpServer?.();
    const { fastify = {} as FastifyInstance } = this;
    const bindings = Object.getOwnPropertySymbols(fastify).find(
      ({ description }) => description === 'fastify.serverBindings',
    );
    return main ? [main, ...(bindings ? (fastify[bindings] as Server[]) : [])] : [];
  }

  isConnected(app: NestInternals): boolean {
    return this.web?.getMicroservices?.().includes(app) ?? false;
  }

  /** Starts the connected microservices that are not listening yet. */
  async startMicroservices(): Promise<void> {
    const idle = [...this.transportOf].filter(([, transport]) => !transport.isOpen);
    const results = await Promise.allSettled(idle.map(async ([app]) => app.listen?.()));
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  /** Fastify's `inject()` passes no server. `handle` gives `true` if it has answered. */
  onInjectedRequest(handle: (request: IncomingMessage, response: ServerResponse) => boolean): void {
    if (this.watchesInjection || this.web?.isInitialized) return;
    this.watchesInjection = true;
    this.fastify?.addHook('onRequest', (request, reply, done) => {
      if (!(request.raw.socket instanceof Socket) && handle(request.raw, reply.raw)) reply.hijack();
      done();
    });
  }

  /** Asks the gateways' clients to leave, and so to reconnect elsewhere. */
  async dismissWebSockets(): Promise<void> {
    await Promise.all(this.apps.flatMap((app) => app.socketModule ?? []).map(sayGoodbye));
  }

  async closeGateways(): Promise<void> {
    await Promise.all(this.apps.map(async (app) => app.socketModule?.close()));
  }

  private get web(): NestInternals | undefined {
    return this.apps.findLast((app) => app.httpAdapter);
  }

  private get fastify(): FastifyInstance | undefined {
    const adapter = this.web?.httpAdapter;
    return adapter?.getType() === 'fastify'
      ? (adapter.getInstance() as FastifyInstance)
      : undefined;
  }
}

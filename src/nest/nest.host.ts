import type { INestApplicationContext } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Socket, type Server } from 'node:net';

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
  readonly socketModule?: object | null;
  readonly serverInstance?: object;
  readonly httpAdapter?: { getType(): string; getInstance(): unknown };
  getHttpServer?(): Server;
  getMicroservices?(): NestInternals[];
  listen?(): Promise<unknown>;
}

/** Everything that Nest has built on one set of providers: its apps and their servers. */
export class NestHost {
  launcherOwnsSignals = false;
  hasShutdownHooks = false;
  private watchesInjection = false;
  private readonly apps: NestInternals[] = [];
  private readonly watchers: Array<(app: NestInternals) => void> = [];

  add(app: NestInternals): void {
    this.apps.push(app);
    for (const watcher of this.watchers) watcher(app);
  }

  /** `watcher` is told of each app as Nest makes it. */
  onApplication(watcher: (app: NestInternals) => void): void {
    this.watchers.push(watcher);
  }

  get application(): INestApplicationContext {
    return (this.web ?? this.apps[0]) as unknown as INestApplicationContext;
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

  /** Fastify's `inject()` passes no server. `handle` gives `true` if it has answered. */
  onInjectedRequest(handle: (request: IncomingMessage, response: ServerResponse) => boolean): void {
    if (this.watchesInjection || this.web?.isInitialized) return;
    this.watchesInjection = true;
    this.fastify?.addHook('onRequest', (request, reply, done) => {
      if (!(request.raw.socket instanceof Socket) && handle(request.raw, reply.raw)) reply.hijack();
      done();
    });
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

import type { INestApplicationContext } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server } from 'node:net';
import { bySymbol } from '../engine/patch.js';

interface FastifyInstance {
  readonly initialConfig?: { readonly forceCloseConnections?: unknown };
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
  readonly appOptions?: { readonly forceCloseConnections?: boolean };
  readonly routesResolver?: object;
  initializationPromise?: Promise<void>;
  readonly socketModule?: object | null;
  readonly serverInstance?: object;
  readonly microserviceConfig?: { readonly strategy?: unknown };
  readonly microservicesModule?: {
    readonly listenersController?: { readonly contextCreator?: object };
    readonly clientsContainer?: { getAllClients?(): object[] };
  } | null;
  readonly httpAdapter?: {
    getType(): string;
    getInstance(): unknown;
    listen(...args: unknown[]): unknown;
  };
  close(signal?: string): Promise<void>;
  getHttpServer?(): Server;
  getMicroservices?(): NestInternals[];
  listen?(): Promise<unknown>;
}

/** Everything that Nest has built on one set of providers: its apps and their servers. */
export class NestHost {
  hasShutdownHooks = false;
  /** Whether the process is about to end: after a real signal, or by the launcher. */
  isExiting = false;
  /** The signal that the app is being closed for. Nest tells only its last hooks. */
  signal: string | undefined;
  /** Set once the app is asked to end itself. It is the first request whose code is not 0, if any. */
  exitRequest: { readonly code: number; readonly cause: string } | undefined;
  /** The app that startup runs for. Any other only repeats Nest's hooks. */
  firstToInit: NestInternals | undefined;
  readonly apps: NestInternals[] = [];

  /** `isTestingModule` says that `Test.createTestingModule()` has built the providers. */
  constructor(readonly isTestingModule: boolean) {}

  get application(): INestApplicationContext {
    return (this.web ?? this.apps[0]) as unknown as INestApplicationContext;
  }

  /** The app's server, then those that Fastify adds for the other addresses of `localhost`. */
  get httpServers(): Server[] {
    const main = this.web?.getHttpServer?.();
    const fastify = fastifyOf(this.web);
    const others = fastify && bySymbol<Server[]>(fastify, 'fastify.serverBindings');
    return main ? [main, ...(others ?? [])] : [];
  }

  get forcesConnectionsClosed(): boolean {
    const onFastify = fastifyOf(this.web)?.initialConfig?.forceCloseConnections;
    return onFastify === true || this.web?.appOptions?.forceCloseConnections === true;
  }

  isConnected(app: NestInternals): boolean {
    return this.apps.some((it) => it.getMicroservices?.().includes(app));
  }

  get web(): NestInternals | undefined {
    return this.apps.findLast((app) => app.httpAdapter);
  }
}

export function fastifyOf(app: NestInternals | undefined): FastifyInstance | undefined {
  const adapter = app?.httpAdapter;
  return adapter?.getType() === 'fastify' ? (adapter.getInstance() as FastifyInstance) : undefined;
}

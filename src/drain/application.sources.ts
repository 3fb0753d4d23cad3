import type { Server } from 'node:net';
import { whenSet } from '../nest/internals.js';
import { fastifyOf, type NestHost, type NestInternals } from '../nest/nest.host.js';
import type { ShutdownSettings } from '../options/startup.options.js';
import type { Drain } from './drain.js';
import { FastifySource } from './fastify.source.js';
import { GatewaySource, type SocketModule } from './gateway.source.js';
import { HttpSource } from './http/http.source.js';
import { MicroserviceSource, type TransportServer } from './microservice.source.js';

/** Finds an app's sources of work, and adds them to its drain. */
export class ApplicationSources {
  readonly http: HttpSource;
  private readonly microservices = new Map<NestInternals, MicroserviceSource>();

  constructor(
    private readonly drain: Drain,
    private readonly host: NestHost,
  ) {
    this.http = drain.add(new HttpSource());
    host.onApplication((app) => this.addApplication(app));
  }

  configure({ drainTimeout, endEventStreams }: ShutdownSettings): void {
    this.http.handlers.patience = drainTimeout;
    this.http.endsEventStreams = () => endEventStreams ?? this.host.forcesConnectionsClosed;
  }

  /** Fastify adds servers as it listens, so this is called again then. */
  watchServers(): void {
    for (const server of this.host.httpServers) this.http.watch(server, true);
  }

  /** Starts the connected microservices that are not listening yet. */
  async startMicroservices(): Promise<void> {
    const idle = [...this.microservices].filter(([, source]) => !source.isListening);
    const results = await Promise.allSettled(idle.map(async ([app]) => app.listen?.()));
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  private addApplication(app: NestInternals): void {
    const { drain, host, http } = this;
    const fastify = fastifyOf(app);
    if (fastify) drain.add(new FastifySource(fastify));
    // Nest is still constructing the app, and Nest 12 loads the gateways' module only in init().
    if (app.httpAdapter) {
      whenSet(app, 'routesResolver', ({ routerProxy }) => http.handlers.followRoutes(routerProxy));
    }
    if ('socketModule' in app) {
      whenSet(app, 'socketModule', (module) => {
        const isShared = (port: Server): boolean => host.httpServers.includes(port);
        drain.add(new GatewaySource(module as SocketModule, isShared));
      });
    }
    if (!app.serverInstance) return;
    const source = new MicroserviceSource(app.serverInstance as TransportServer);
    this.microservices.set(app, this.drain.add(source));
  }
}

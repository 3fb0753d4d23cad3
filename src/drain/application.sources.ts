import type { NestHost, NestInternals } from '../nest/nest.host.js';
import type { Drain } from './drain.js';
import { GatewaySource, type SocketModule } from './gateway.source.js';
import { HttpSource } from './http.source.js';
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

  /** Fastify adds servers as it listens, so this is called again then. */
  watchServers(): void {
    for (const server of this.host.httpServers) this.http.watch(server);
  }

  /** Starts the connected microservices that are not listening yet. */
  async startMicroservices(): Promise<void> {
    const idle = [...this.microservices].filter(([, source]) => !source.isListening);
    const results = await Promise.allSettled(idle.map(async ([app]) => app.listen?.()));
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  private addApplication(app: NestInternals): void {
    this.drain.add(new GatewaySource(app as { socketModule?: SocketModule }, this.http));
    if (!app.serverInstance) return;
    const source = new MicroserviceSource(app.serverInstance as TransportServer);
    this.microservices.set(app, this.drain.add(source));
  }
}

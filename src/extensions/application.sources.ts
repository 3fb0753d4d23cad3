import { ExternalContextCreator } from '@nestjs/core';
import type { Server } from 'node:net';
import type { Drain } from '../application/drain/drain.js';
import { IntakeGate } from '../application/drain/intake.gate.js';
import { wrapMethod } from '../nest/internals.js';
import { findProvider } from '../nest/nest.container.js';
import { fastifyOf, type NestHost, type NestInternals } from '../nest/nest.host.js';
import type { StartupSettings } from '../application/startup.options.js';
import { whenSet } from '../engine/patch.js';
import type { Task } from '../engine/tasks/task.js';
import { findClients } from './clients/client.source.js';
import { FastifySource } from './http/fastify.source.js';
import { GatewayClients } from './gateways/gateway.clients.js';
import { GatewaySource, type SocketModule } from './gateways/gateway.source.js';
import { findGolevelup } from './queues/golevelup.source.js';
import type { RoutesResolver } from './http/http.handlers.js';
import { HttpSource } from './http/http.source.js';
import type { FoundProvider } from './integration.js';
import { followBehindInterceptors } from './nested.handlers.js';
import { findBull } from './queues/bull.source.js';
import { findBullMq } from './queues/bullmq.source.js';
import { findSchedule } from './schedule/schedule.source.js';
import { findSqs } from './queues/sqs.source.js';
import { MicroserviceSource } from './transports/microservice.source.js';
import type { TransportServer } from './transports/transport.js';

const FINDERS = [findBullMq, findBull, findSchedule, findGolevelup, findSqs, findClients];

/** Finds an app's sources of work, and adds them to its drain. */
export class ApplicationSources {
  readonly http: HttpSource;
  private readonly gate = new IntakeGate();
  private readonly microservices = new Map<NestInternals, MicroserviceSource>();
  private startsMicroservices = false;
  private readonly seen = new WeakSet<object>();

  constructor(
    private readonly drain: Drain,
    private readonly host: NestHost,
  ) {
    this.http = drain.add(new HttpSource());
    host.onApplication((app) => this.addApplication(app));
  }

  configure(settings: StartupSettings, startsMicroservices: boolean): void {
    const { endEventStreams } = settings.shutdown;
    this.startsMicroservices = startsMicroservices;
    this.gate.decide(settings);
    this.http.endsEventStreams = () => endEventStreams ?? this.host.forcesConnectionsClosed;
  }

  /** Fastify adds servers as it listens, so this is called again then. */
  watchServers(): void {
    for (const server of this.host.httpServers) this.http.watch(server, true);
  }

  /** Call it before the providers' `onModuleInit`, in which their libraries begin to take work. */
  inspect(providers: readonly FoundProvider[], isWholeApp: boolean): void {
    const fresh = providers.filter(
      ({ instance }) => !this.seen.has(instance) && this.seen.add(instance),
    );
    for (const find of FINDERS) find(fresh, { drain: this.drain, gate: this.gate, isWholeApp });
  }

  /** Fastify's `inject()` makes requests that pass no server. */
  watchInjectedRequests(): void {
    this.host.onInjectedRequest(this.http.handle);
  }

  onConstructed(): void {
    this.gate.expect('init');
  }

  /** `init()` is over, and the app will be ready only after `listen()`. */
  onAwaitingListen(): void {
    this.gate.expect('listen');
  }

  onStartOrEnd(): void {
    this.gate.stopExpecting();
  }

  /** For an app that is used again after it has closed. */
  resume(): void {
    this.gate.open();
    this.drain.resume();
  }

  onRunnersDone(): void {
    this.gate.onRunnersDone();
  }

  /** Returns the tasks that start the sources which were held until ready. */
  openIntake(): Task[] {
    for (const [app, source] of this.startsMicroservices ? this.microservices : []) {
      if (source.state === 'new') this.gate.hold(source, source.name, () => app.listen!());
    }
    return this.gate.open();
  }

  private addApplication(app: NestInternals): void {
    const { drain, host, http } = this;
    const fastify = fastifyOf(app);
    if (fastify) drain.add(new FastifySource(fastify));
    // Nest is still constructing the app, and Nest 12 loads the gateways' module only in init().
    if (app.httpAdapter) {
      whenSet(app, 'routesResolver', (it) => http.handlers.followRoutes(it as RoutesResolver));
      http.handlers.followResolvers(findProvider(app, ExternalContextCreator));
    }
    if ('socketModule' in app) {
      whenSet(app, 'socketModule', (module) => {
        const isShared = (port: Server): boolean => host.httpServers.includes(port);
        const gateways = drain.add(new GatewaySource(module as SocketModule, isShared));
        const clients = drain.add(new GatewayClients(gateways));
        if (app.httpAdapter) http.gatewayPolls = () => clients.polls;
      });
    }
    if (app.serverInstance) this.addMicroservice(app);
  }

  private addMicroservice(app: NestInternals): void {
    const { drain, gate, host } = this;
    const isCustom = app.microserviceConfig?.strategy !== undefined;
    const source = new MicroserviceSource(
      app.serverInstance as TransportServer,
      isCustom,
      drain,
      gate,
    );
    const creator = app.microservicesModule?.listenersController?.contextCreator;
    followBehindInterceptors(creator, source.work);
    this.microservices.set(app, drain.add(source));
    // A standalone microservice is not held, because it listens after the runners anyway.
    wrapMethod(app, 'listen', (listen) => async () => {
      const isHeld = gate.isOff || (gate.isHolding && host.isConnected(app));
      return isHeld ? gate.hold(source, source.name, listen) : listen();
    });
  }
}

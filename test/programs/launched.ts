// An app under the launcher. SCENARIO picks what it does; OPTIONS is JSON for `run()`.
import { Controller, Get, Injectable, Module, type INestApplication } from '@nestjs/common';
import { MessagePattern, Transport } from '@nestjs/microservices';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import {
  ApplicationEnvironmentPreparedEvent,
  ApplicationRunner,
  Environment,
  PostConstruct,
  PreDestroy,
  Profile,
  RequestHandledEvent,
  SmartLifecycle,
  StartupApplication,
  StartupModule,
  StartupService,
  WebServerInitializedEvent,
} from 'nestjs-startup';
import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { say } from './say.js';

const scenarios = new Set(process.env.SCENARIO?.split(','));
const never = () => new Promise(() => {});

@Injectable()
class Database {
  constructor() {
    say('construct');
  }
  @PostConstruct() connect() {
    say('connect');
  }
  @PreDestroy() disconnect() {
    say('disconnect');
    if (scenarios.has('destroy-throws')) throw new Error('cannot disconnect');
    return scenarios.has('destroy-hangs') ? never() : undefined;
  }
  onApplicationShutdown(signal?: string) {
    say(`shutdown ${signal}`);
  }
}

@Injectable()
class Job {
  constructor(
    readonly database: Database,
    readonly environment: Environment,
  ) {}
  onApplicationBootstrap() {
    if (scenarios.has('hook-throws')) throw new Error('bad hook');
  }
  @ApplicationRunner() async run(_: unknown, { signal }: { signal: AbortSignal }) {
    say(`run ${this.environment.getProperty('who', 'nobody')}`);
    if (scenarios.has('runner-throws'))
      throw Object.assign(new Error('no such table'), { exitCode: 42 });
    if (scenarios.has('runner-waits'))
      await once(signal, 'abort').then(() => say('runner cancelled'));
  }
  @ApplicationRunner({ background: true }) async later() {
    if (scenarios.has('background')) await setImmediate().then(() => say('background done'));
  }
  @ApplicationRunner() @Profile('never') unused() {}
  getExitCode() {
    return Number(process.env.EXIT_CODE ?? 0);
  }
}

@SmartLifecycle({ intake: true, autoStartup: scenarios.has('worker') })
class Consumer {
  start() {
    say('consuming');
  }
  stop() {
    say('stopped consuming');
  }
}

@Controller()
class Api {
  constructor(private readonly startup: StartupService) {}
  @Get('slow') async slow() {
    say('handling');
    await once(this.startup.signal, 'abort');
    await setImmediate();
    return 'answered';
  }
  @MessagePattern('ping') ping() {
    return 'pong';
  }
}

const startup = StartupModule.forRoot({
  properties: { who: 'module' },
  ...JSON.parse(process.env.MODULE_OPTIONS ?? '{}'),
});
async function slowFactory() {
  if (!scenarios.has('slow-factory')) return;
  const signalled = once(process, 'SIGTERM');
  process.on('beforeExit', () => say('idle'));
  say('factory');
  await signalled;
}

@Module({
  imports: [startup],
  controllers: [Api],
  providers: [Database, Job, Consumer, { provide: 'slow', useFactory: slowFactory }],
})
class AppModule {}

@Module({})
class BareModule {}

function listener(event: object) {
  if (event instanceof RequestHandledEvent) return;
  say((event as { state?: string }).state ?? event.constructor.name);
  if (scenarios.has(event.constructor.name)) throw new Error('not for me');
  if (event instanceof WebServerInitializedEvent) console.log(`port ${event.port}`);
  if (event instanceof ApplicationEnvironmentPreparedEvent)
    event.environment.setProperty('early', 'set by a listener');
}

function configure(app: INestApplication) {
  if (scenarios.has('shutdown-hooks')) app.enableShutdownHooks();
  if (!process.env.TCP_PORT) return;
  app.connectMicroservice({
    transport: Transport.TCP,
    options: { host: '127.0.0.1', port: Number(process.env.TCP_PORT) },
  });
}

const app = await StartupApplication.run(scenarios.has('no-module') ? BareModule : AppModule, {
  host: '127.0.0.1',
  listeners: [listener],
  configure,
  adapter: scenarios.has('fastify') ? new FastifyAdapter() : undefined,
  banner: scenarios.has('banner-function')
    ? (environment) => `Hello, ${environment.getProperty('early')}`
    : undefined,
  ...JSON.parse(process.env.OPTIONS ?? '{}'),
});
say('resolved');
if (scenarios.has('exit')) {
  say(`exit code ${await StartupApplication.exit(app)}`);
  say(`signal listeners ${process.listenerCount('SIGTERM')}`);
}

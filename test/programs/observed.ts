// An app with the manual's recipe for SDK. A request's last act in the drain is to tell that SDK.
import { Controller, Get, Module } from '@nestjs/common';
import { metrics, trace } from '@opentelemetry/api';
import { logs } from '@opentelemetry/api-logs';
import { StartupApplication, StartupModule, StartupService } from 'nestjs-startup';
import { once } from 'node:events';
import { say } from './say.js';

const { SDK, MODE, FAILS } = process.env;
const providers: any[] = [
  { provide: 'POOL', useFactory: () => FAILS && Promise.reject(new Error('no database')) },
];
const listeners: any[] = [];
let tell = () => {
  trace.getTracer('app').startSpan('last words').end();
  metrics.getMeter('app').createCounter('last_metric').add(1);
  logs.getLogger('app').emit({ body: 'last log' });
};

if (SDK === 'sentry') {
  const Sentry = await import('@sentry/node');
  const { SentryFlush, reportFailedStart } = await import('../recipes/sentry.js');
  Sentry.init({ dsn: process.env.SENTRY_DSN });
  providers.push(SentryFlush);
  listeners.push(reportFailedStart);
  // In parts, because Sentry also sends the lines of source around an error.
  tell = () => void Sentry.captureException(new Error(['last', 'words'].join(' ')));
} else await import('../recipes/telemetry.js');

@Controller()
class Api {
  constructor(private readonly startup: StartupService) {}
  @Get() async get() {
    say('handling');
    await once(this.startup.signal, 'abort');
    tell();
  }
}

@Module({ imports: [StartupModule.forRoot()], controllers: [Api], providers })
class AppModule {}

const { NestFactory } = await import('@nestjs/core');
const app =
  MODE === 'launcher'
    ? await StartupApplication.run(AppModule, { port: 0, host: '127.0.0.1', listeners })
    : (await NestFactory.create(AppModule)).enableShutdownHooks();
if (MODE !== 'launcher') await app.listen(0, '127.0.0.1');
say(await app.getUrl());

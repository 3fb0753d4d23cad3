// An app for supervisors. SCENARIO picks what it does; OPTIONS is JSON for `run()`.
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import {
  ApplicationRunner,
  StartupApplication,
  StartupModule,
  StartupService,
} from 'nestjs-startup';
import cluster from 'node:cluster';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { say } from './say.js';

const has = (scenario: string) => process.env.SCENARIO?.split(',').includes(scenario);

@Controller()
class Api {
  constructor(private readonly startup: StartupService) {}
  @ApplicationRunner() run() {
    if (has('prints')) for (let line = 0; line < 10_000; line++) console.log('.'.repeat(99));
    if (has('exit-code')) process.exitCode = 7;
  }
  @Get('slow') async slow() {
    say('handling');
    await once(this.startup.signal, 'abort');
    say('draining');
    await setTimeout(has('hangs') ? 60_000 : 300);
    return 'answered';
  }
  @Get('throws') throws() {
    setImmediate(() => {
      throw new Error('a bug');
    });
  }
  @Get('rejects') rejects() {
    void Promise.reject(new Error('a bug'));
  }
  onApplicationShutdown(signal) {
    say(`shutdown ${signal}`);
  }
}

@Module({
  imports: [StartupModule.forRoot({ shutdown: { delay: has('delay') ? '1m' : 0 } })],
  controllers: [Api],
})
class AppModule {}

if (has('timer')) setInterval(() => {}, 1000);
if (has('exits')) process.on('SIGTERM', () => process.exit(0));
if (has('flushes'))
  process.once('beforeExit', () => void setTimeout(200).then(() => say('flushed')));
if (has('second-error')) process.on('SIGWINCH', () => void Promise.reject(new Error('another')));

if (has('cluster') && cluster.isPrimary) {
  const worker = cluster.fork().on('exit', (code) => say(`worker exit ${code}`));
  process.once('SIGWINCH', () => worker.disconnect());
} else {
  let app;
  if (has('plain')) {
    app = await NestFactory.create(AppModule);
    await app.listen(0, '127.0.0.1');
    app.enableShutdownHooks();
  } else {
    const adapter = has('fastify') ? new FastifyAdapter() : undefined;
    app = await StartupApplication.run(AppModule, {
      port: 0,
      host: '127.0.0.1',
      adapter,
      ...JSON.parse(process.env.OPTIONS ?? '{}'),
    });
  }
  if (has('wired')) {
    process.send!('ready');
    process.on(
      'message',
      (message) => message === 'shutdown' && process.kill(process.pid, 'SIGTERM'),
    );
  }
  if (!has('job')) say(`port ${app.getHttpServer().address().port}`);
}

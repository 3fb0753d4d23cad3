// Handlers of up to 200 ms, which need a resource that closes in onModuleDestroy.
// Given the port of a Redis, each request has its own Bull job do the work, and awaits that.
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { setTimeout } from 'node:timers/promises';
import { decorate, seeded } from '../support.mjs';
import { adapters } from './adapters.mjs';

const [adapterName, setUp, seed, redisPort] = process.argv.slice(2);
const random = seeded(Number(seed));

const bull = redisPort && (await import('@nestjs/bull'));
const name = `jobs-${process.pid}`;

class Api {
  isOpen = true;
  async get() {
    if (!bull) return this.work();
    return (await app.get(bull.getQueueToken(name)).add({})).finished();
  }
  async work() {
    await setTimeout(random() * 200);
    if (!this.isOpen) throw new Error('The resource is closed.');
    return 'ok';
  }
  onModuleDestroy() {
    this.isOpen = false;
  }
}

const isOurs = setUp.startsWith('nestjs-startup');
const ours = isOurs && (await import('nestjs-startup'));
const graceful = setUp === 'nestjs-graceful-shutdown' && (await import('nestjs-graceful-shutdown'));
const terminus = setUp === "Terminus's delay" && (await import('@nestjs/terminus'));
const imports = [
  ours && ours.StartupModule.forRoot(),
  graceful && graceful.GracefulShutdownModule.forRoot(),
  terminus && terminus.TerminusModule.forRoot({ gracefulShutdownTimeoutMs: 1000 }),
  bull && bull.BullModule.registerQueue({ name, redis: { host: '127.0.0.1', port: +redisPort } }),
].filter(Boolean);

const controllers = [decorate(Api, [Controller()], { get: Get() })];
class Jobs {
  onModuleInit() {
    const queue = app.get(bull.getQueueToken(name)).setMaxListeners(0);
    void queue.process(64, () => app.get(Api).work());
  }
}
const AppModule = decorate(class {}, [
  Module({ imports, controllers, providers: bull ? [Jobs] : [] }),
]);
const adapter = await adapters[adapterName]();
const nest = {
  logger: false,
  return503OnClosing: setUp === 'return503OnClosing',
  forceCloseConnections: setUp === 'forceCloseConnections',
};

let app;
if (setUp === 'nestjs-startup, launcher') {
  app = await ours.StartupApplication.run(AppModule, { adapter, nest, port: 0, host: '127.0.0.1' });
} else {
  app = await NestFactory.create(AppModule, adapter, nest);
  if (graceful) graceful.setupGracefulShutdown({ app });
  await app.enableShutdownHooks().listen(0, '127.0.0.1');
}
process.send(app.getHttpServer().address().port, () => process.disconnect());

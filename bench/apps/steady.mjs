// A handler that does nothing, so that any cost for each request shows as much as it can.
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { StartupModule } from 'nestjs-startup';
import { decorate } from '../support.mjs';
import { adapters } from './adapters.mjs';

const [adapter, variant] = process.argv.slice(2);

class Api {
  get() {
    return 'ok';
  }
}

const imports =
  variant === 'without' ? [] : [StartupModule.forRoot({ probes: variant === 'probes' })];
const controllers = [decorate(Api, [Controller()], { get: Get() })];
const AppModule = decorate(class {}, [Module({ imports, controllers })]);
const app = await NestFactory.create(AppModule, await adapters[adapter](), { logger: false });
await app.listen(0, '127.0.0.1');
process.on('message', () => {
  globalThis.gc();
  globalThis.gc();
  process.send(process.memoryUsage().heapUsed);
});
process.send(app.getHttpServer().address().port);

// A handler that does nothing, so that any cost for each request shows as much as it can.
// With the argument `calls`, it makes five calls of a service, which `awaitCalls` follows.
import { Controller, Get, Inject, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { StartupModule } from 'nestjs-startup';
import { decorate } from '../support.mjs';
import { adapters } from './adapters.mjs';

const [adapter, variant, calls] = process.argv.slice(2);

class Api {
  get() {
    return 'ok';
  }
}

class Service {
  async find(id) {
    return id;
  }
}

class CallingApi {
  async get() {
    for (let id = 0; id < 5; id++) await this.service.find(id);
    return 'ok';
  }
}
Inject(Service)(CallingApi.prototype, 'service');

const options = { probes: variant === 'probes', shutdown: { awaitCalls: calls === 'calls' } };
const imports = variant === 'without' ? [] : [StartupModule.forRoot(options)];
const controllers = [decorate(calls ? CallingApi : Api, [Controller()], { get: Get() })];
const AppModule = decorate(class {}, [Module({ imports, controllers, providers: [Service] })]);
const app = await NestFactory.create(AppModule, await adapters[adapter](), { logger: false });
await app.listen(0, '127.0.0.1');
process.on('message', () => {
  globalThis.gc();
  globalThis.gc();
  process.send(process.memoryUsage().heapUsed);
});
process.send(app.getHttpServer().address().port);

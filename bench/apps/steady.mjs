// A handler that does nothing, so that any cost for each request shows as much as it can.
// With the argument `calls`, it makes five calls of a service, which `awaitCalls` follows.
// With `guard`, it has a guard that lets everyone in.
import { Controller, Get, Inject, Module, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { StartupModule } from 'nestjs-startup';
import { decorate } from '../support.mjs';
import { adapters } from './adapters.mjs';

const [adapter, variant, route] = process.argv.slice(2);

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

const options = { probes: variant === 'probes', shutdown: { awaitCalls: route === 'calls' } };
const imports = variant === 'without' ? [] : [StartupModule.forRoot(options)];
const guards = route === 'guard' ? [UseGuards({ canActivate: () => true })] : [];
const type = route === 'calls' ? CallingApi : Api;
const controllers = [decorate(type, [Controller(), ...guards], { get: Get() })];
const AppModule = decorate(class {}, [Module({ imports, controllers, providers: [Service] })]);
const app = await NestFactory.create(AppModule, await adapters[adapter](), { logger: false });
app.getHttpServer().keepAliveTimeout = 60_000; // The load pauses while Valgrind writes its counts.
await app.listen(0, '127.0.0.1');
process.on('message', (type) => {
  const options = type === 'minor' ? [{ type }] : []; // Node 20 takes any options for a minor one.
  void globalThis.gc(...options);
  void globalThis.gc(...options);
  process.send(process.memoryUsage().heapUsed);
});
process.send(app.getHttpServer().address().port);

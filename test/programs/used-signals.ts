// Says how many entries 2,000 callbacks that read their signal leave on the app's. Needs --expose-gc.
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { SmartLifecycle, StartupModule, StartupService, type TaskContext } from 'nestjs-startup';
import { setImmediate } from 'node:timers/promises';
import { types } from 'node:util';
import { say } from './say.js';

@Injectable()
@SmartLifecycle()
class Poller {
  start({ signal }: TaskContext) {
    signal.throwIfAborted();
  }
  stop() {}
}

@Module({ imports: [StartupModule.forRoot()], providers: [Poller] })
class AppModule {}

const app = await NestFactory.createApplicationContext(AppModule, { logger: false });
const startup = app.get(StartupService);
for (let count = 0; count < 2000; count++) await startup.stop().then(() => startup.start());

const entries = () =>
  Object.getOwnPropertySymbols(startup.signal)
    .map((key) => Reflect.get(startup.signal, key))
    .filter(types.isSet)
    .reduce((sum, { size }) => sum + size, 0);
// Finalizers run in some later turn.
for (let round = 0; round < 20 && entries() > 100; round++) {
  await setImmediate();
  globalThis.gc!();
}
say(String(entries()));
await app.close();

// Prints the rejections that go unhandled when nobody awaits a provider. BARE leaves the module out.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { StartupModule } from 'nestjs-startup';
import { setImmediate } from 'node:timers/promises';
import { say } from './say.js';

class Failing {
  async async() {
    throw new Error('async');
  }
  plain() {
    return Promise.reject(new Error('plain'));
  }
  handled() {
    const result = Promise.reject(new Error('handled'));
    result.catch(() => {});
    return result;
  }
}

@Module({
  imports: process.env.BARE ? [] : [StartupModule.forRoot({ shutdown: { awaitCalls: true } })],
  providers: [Failing],
})
class AppModule {}

process.on('unhandledRejection', (error: Error) => say(error.message));
const app = await NestFactory.createApplicationContext(AppModule, { logger: false });
for (const method of ['async', 'plain', 'handled']) {
  app.get(Failing)[method]();
  await setImmediate();
}
await app.close();

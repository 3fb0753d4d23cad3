// Prints how many requests that never settle were made, and how many are still held. Needs --expose-gc.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { StartupModule } from 'nestjs-startup';
import { Agent } from 'node:http';
import { setTimeout } from 'node:timers/promises';
import { say } from './say.js';
import { Unsettled, unsettledRequests, watcher } from './unsettled.js';

const shutdown = { awaitCalls: process.argv[2] === 'true' };

@Module({ imports: [StartupModule.forRoot({ args: [], shutdown })], controllers: [Unsettled] })
class AppModule {}

const app = await NestFactory.create(AppModule, { logger: false });
await app.listen(0, '127.0.0.1');
const responses: Array<WeakRef<object>> = [];
watcher.onHang = (response) => void responses.push(new WeakRef(response));
for (const send of Object.values(unsettledRequests(await app.getUrl(), new Agent())))
  for (let count = 0; count < 20; count++) await send();
await fetch(await app.getUrl()); // The latest connection is kept, so let it be another.

const held = () => responses.filter((it) => it.deref()).length;
for (let round = 0; round < 50 && held() > 0; round++) {
  await setTimeout(100);
  globalThis.gc!();
}
say(`${held()} of ${responses.length}`);
process.exit();

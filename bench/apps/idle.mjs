// An app with services that wait for their signal. Arguments: how many, and how long to measure.
import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { BackgroundService, StartupModule } from 'nestjs-startup';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { timed } from '../support.mjs';

const [count, idleMs] = process.argv.slice(2).map(Number);

const providers = Array.from({ length: count }, () => {
  class Idle {
    async run({ signal }) {
      await setTimeout(3_600_000, undefined, { signal });
    }
  }
  BackgroundService()(Idle);
  return Idle;
});

class AppModule {}
Module({ imports: [StartupModule.forRoot({ args: [] })], providers })(AppModule);

const app = await NestFactory.createApplicationContext(AppModule, { logger: false });
// V8 tidies its heap some seconds after a boot, which is no cost of waiting.
await setTimeout(12_000);
process.send('ready');
await once(process, 'message');
const before = process.cpuUsage();
await setTimeout(idleMs);
const { user, system } = process.cpuUsage(before);
const closeMs = await timed(() => app.close());
process.send({ idleMs: (user + system) / 1000, closeMs }, () => process.disconnect());

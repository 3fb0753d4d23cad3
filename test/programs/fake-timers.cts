// Starts and closes an app from CommonJS, under the fake timers of `node:test`.
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { StartupModule } from 'nestjs-startup';
import { mock } from 'node:test';

@Controller()
class Api {
  @Get() get() {}
}

async function run(awaitCalls: boolean) {
  @Module({ imports: [StartupModule.forRoot({ shutdown: { awaitCalls } })], controllers: [Api] })
  class AppModule {}
  const app = await NestFactory.create(AppModule, { logger: false });
  mock.timers.enable();
  await app.listen(0, '127.0.0.1');
  await app.close();
  mock.timers.reset();
  console.log('> closed');
}

void run(false).then(() => run(true));

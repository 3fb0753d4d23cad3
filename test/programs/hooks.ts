// An app without the launcher, whose signals come through Nest's shutdown hooks.
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ApplicationRunner, PreDestroy, StartupModule, StartupService } from 'nestjs-startup';
import { once } from 'node:events';
import { say } from './say.js';

@Controller()
class Api {
  constructor(private readonly startup: StartupService) {}
  @Get() async get() {
    say('handling');
    await once(this.startup.signal, 'abort');
    return 'answered';
  }
  @ApplicationRunner() async run() {
    say('run');
    if (process.env.WAIT) await once(this.startup.signal, 'abort');
  }
  @PreDestroy() destroy() {
    say('destroy');
  }
  onApplicationShutdown(signal: string) {
    say(signal);
  }
}

@Module({ imports: [StartupModule.forRoot()], controllers: [Api] })
class AppModule {}

const app = (await NestFactory.create(AppModule)).enableShutdownHooks();
await app.listen(0, '127.0.0.1');
console.log(await app.getUrl());

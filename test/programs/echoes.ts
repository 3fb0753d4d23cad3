// MODE is launcher or hooks. Its destroy hook waits for SIGWINCH. With BLOCKS_UNTIL, the first signal
// blocks the thread until that file exists. With OTHER_APP, a second app closes at SIGUSR2.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  ContextClosedEvent,
  EventListener,
  StartupApplication,
  StartupModule,
} from 'nestjs-startup';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { say } from './say.js';

const { MODE, BLOCKS_UNTIL, OTHER_APP } = process.env;

@Module({ imports: [StartupModule.forRoot()] })
class AppModule {
  @EventListener(ContextClosedEvent) block() {
    if (!BLOCKS_UNTIL) return;
    say('blocking');
    const cell = new Int32Array(new SharedArrayBuffer(4));
    while (!existsSync(BLOCKS_UNTIL)) Atomics.wait(cell, 0, 0, 10);
  }
  async onModuleDestroy() {
    const released = once(process, 'SIGWINCH');
    say('destroying');
    await released;
    say('destroyed');
  }
}

@Module({ imports: OTHER_APP === 'with' ? [StartupModule.forRoot()] : [] })
class OtherModule {
  async onApplicationShutdown() {
    await once(process, 'SIGUSR2');
    say('other app closed');
  }
}

if (MODE === 'launcher') await StartupApplication.run(AppModule, { port: 0, host: '127.0.0.1' });
else await (await NestFactory.create(AppModule)).enableShutdownHooks().listen(0, '127.0.0.1');
if (OTHER_APP)
  (await NestFactory.createApplicationContext(OtherModule)).enableShutdownHooks(['SIGINT']);
say('ready');

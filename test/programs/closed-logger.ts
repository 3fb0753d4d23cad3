// Closes its log file in its last hook, after which pino throws. MODE is launcher or hooks.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { StartupApplication, StartupModule } from 'nestjs-startup';
import { once } from 'node:events';
import pino from 'pino';
import { say } from './say.js';

const file = pino.destination({ dest: process.env.LOG_FILE, sync: false });
const log = pino(file);
const logger = {
  log: (text) => log.info(text),
  warn: (text) => log.warn(text),
  error: (text) => log.error(text),
};

@Module({ imports: [StartupModule.forRoot()] })
class AppModule {
  async onApplicationShutdown() {
    file.end();
    await once(file, 'close');
  }
}

if (process.env.MODE === 'launcher') {
  await StartupApplication.run(AppModule, { port: 0, host: '127.0.0.1', nest: { logger } });
} else {
  const app = await NestFactory.create(AppModule, { logger });
  await app.enableShutdownHooks().listen(0, '127.0.0.1');
}
say('ready');

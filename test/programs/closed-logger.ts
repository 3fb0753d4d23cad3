// Closes its log in its last hook. After that, pino's own kind of file throws at a write, and the
// other kinds of LOG emit an error later. MODE says who ends the app.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { StartupApplication, StartupModule } from 'nestjs-startup';
import { once } from 'node:events';
import { createWriteStream } from 'node:fs';
import pino from 'pino';
import { say } from './say.js';

const { LOG, LOG_FILE, MODE } = process.env as Record<string, string>;
const file = {
  destination: () => pino.destination({ dest: LOG_FILE, sync: false }),
  transport: () => pino.transport({ target: 'pino/file', options: { destination: LOG_FILE } }),
  stream: () => createWriteStream(LOG_FILE),
}[LOG]!();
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
    // Node's own stream emits the error only if it has not closed yet.
    if (LOG !== 'stream') await once(file, 'close');
  }
}

function afterClose() {
  setTimeout(() => {
    if (MODE === 'close() and a crash') throw new Error('A fault of the app.');
  }, 100);
}

if (MODE === 'launcher') {
  await StartupApplication.run(AppModule, { port: 0, host: '127.0.0.1', nest: { logger } });
} else {
  const app = await NestFactory.create(AppModule, { logger });
  if (MODE === 'hooks') app.enableShutdownHooks();
  else process.once('SIGTERM', () => void app.close().then(afterClose));
  await app.listen(0, '127.0.0.1');
}
say('ready');

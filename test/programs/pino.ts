import { Injectable, Logger as NestLogger, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Logger, LoggerModule } from 'nestjs-pino';
import { StartupApplication, StartupModule } from 'nestjs-startup';
import { say } from './say.js';

@Injectable()
class Chatty {
  onApplicationShutdown() {
    for (let line = 1; line <= 2000; line++) NestLogger.log(`line ${line}`);
  }
}

// A transport writes from a worker thread, so it loses its buffer if the process is just killed.
const transport = { target: 'pino/file', options: { destination: process.env.LOG_FILE } };

@Module({
  imports: [StartupModule.forRoot(), LoggerModule.forRoot({ pinoHttp: { transport } })],
  providers: [Chatty],
})
class AppModule {}

const configure = (app) => app.useLogger(app.get(Logger));
if (process.env.MODE === 'launcher') {
  const nest = { bufferLogs: true };
  await StartupApplication.run(AppModule, { port: 0, host: '127.0.0.1', nest, configure });
} else {
  const app = await NestFactory.create(AppModule, { bufferLogs: true });
  configure(app.enableShutdownHooks([], { useProcessExit: true }));
  await app.listen(0, '127.0.0.1');
}
say('ready');

// Starts and closes an HTTP app, a microservice and a context, and says how that went.
import { Injectable, Module, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ApplicationRunner, PreDestroy, StartupModule } from 'nestjs-startup';
import { say } from './say.js';

@Injectable({ scope: Scope.TRANSIENT })
class Transient {}

let calls = 0;

class Job {
  @ApplicationRunner() run() {
    calls++;
  }
  @PreDestroy() destroy() {
    calls++;
  }
}

const options = { logger: { log() {}, error() {}, warn: say }, abortOnError: false };

try {
  @Module({ imports: [StartupModule.forRoot()], providers: [Transient, Job] })
  class AppModule {}

  await (await (await NestFactory.create(AppModule, options)).init()).close();
  const tcp = { ...options, options: { host: '127.0.0.1', port: 0 } };
  await (await (await NestFactory.createMicroservice(AppModule, tcp)).init()).close();
  await (await NestFactory.createApplicationContext(AppModule, options)).close();
  say(calls === 6 ? 'ran' : `${calls} calls`);
} catch (error: any) {
  say(`${error.code} ${error.message.split('\n')[0]}`);
}

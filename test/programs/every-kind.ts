// Starts and closes an HTTP app, a microservice and a context, and says how that went.
import { Injectable, Module, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { StartupModule } from 'nestjs-startup';
import { say } from './say.js';

@Injectable({ scope: Scope.TRANSIENT })
class Transient {}

const options = { logger: false, abortOnError: false } as const;

try {
  @Module({ imports: [StartupModule.forRoot()], providers: [Transient] })
  class AppModule {}

  await (await (await NestFactory.create(AppModule, options)).init()).close();
  const tcp = { ...options, options: { host: '127.0.0.1', port: 0 } };
  await (await (await NestFactory.createMicroservice(AppModule, tcp)).init()).close();
  await (await NestFactory.createApplicationContext(AppModule, options)).close();
  say('ran');
} catch (error: any) {
  say(`${error.code} ${error.message.split('\n')[0]}`);
}

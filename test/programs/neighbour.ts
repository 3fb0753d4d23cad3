// An app with the package that KIND names. With BARE set, it does not import the module.
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { StartupModule } from 'nestjs-startup';
import { once } from 'node:events';
import { say } from './say.js';

const { KIND, BARE } = process.env;
const imports: any[] = BARE ? [] : [StartupModule.forRoot({ shutdown: { delay: 1 } })];
const providers: any[] = [{ provide: 'db', useValue: { onModuleDestroy: () => say('db closed') } }];
const controllers: any[] = [];

if (KIND === 'apollo' || KIND === 'mercurius') {
  const { GraphQLModule, Query, Resolver, Subscription } = await import('@nestjs/graphql');
  @Resolver()
  class Ticks {
    @Query(() => String) async slow() {
      const released = once(process, 'SIGUSR2');
      say('resolving');
      await released;
      say('resolved');
      return 'slow';
    }
    @Subscription(() => String) async *ticks() {
      yield { ticks: 'tick' };
      await new Promise(() => {});
    }
  }
  const config =
    KIND === 'apollo'
      ? {
          driver: (await import('@nestjs/apollo')).ApolloDriver,
          subscriptions: { 'graphql-ws': true },
        }
      : { driver: (await import('@nestjs/mercurius')).MercuriusDriver, subscription: true };
  imports.push(GraphQLModule.forRoot({ autoSchemaFile: true, ...config }));
  providers.push(Ticks);
}

if (KIND === 'terminus') {
  const { HealthCheckService, TerminusModule } = await import('@nestjs/terminus');
  @Controller()
  class Health {
    @Get('health') check() {
      return app.get(HealthCheckService).check([]);
    }
  }
  imports.push(TerminusModule.forRoot({ gracefulShutdownTimeoutMs: 1500 }));
  controllers.push(Health);
}

@Module({ imports, providers, controllers })
class AppModule {}

const onFastify = KIND === 'mercurius' || KIND === 'fastify-websocket';
const app: any = await NestFactory.create(AppModule, ...(onFastify ? [new FastifyAdapter()] : []));
if (KIND === 'fastify-websocket') {
  await app.register((await import('@fastify/websocket')).default);
  app
    .getHttpAdapter()
    .getInstance()
    .get('/graphql', { websocket: true }, (socket) => {
      socket.on('message', () => socket.send('{}'));
    });
}
await app.enableShutdownHooks().listen(0, '127.0.0.1');
say(`port ${app.getHttpServer().address().port}`);

// Ways in which apps are already written. The argument chooses one.
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { MessagePattern, Transport } from '@nestjs/microservices';
import { StartupApplication, StartupModule, StartupService } from 'nestjs-startup';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { say } from './say.js';

@Controller()
class Api {
  @MessagePattern('ping') ping() {
    return 'pong';
  }
  @Get() async get() {
    const released = once(process, 'SIGWINCH');
    say('handling');
    await released;
    return 'answered';
  }
  onApplicationShutdown() {
    say('closed');
  }
}

function newRoot(providers: any[] = []) {
  @Module({ imports: [StartupModule.forRoot({ holdIntake: true })], controllers: [Api], providers })
  class AppModule {}
  return AppModule;
}

const launch = (root = newRoot()) => StartupApplication.run(root, { port: 0, host: '127.0.0.1' });

/** The warning comes 500 ms after listen(), and timers fire in order. */
async function listenWith(before: (app) => unknown, after = (_app): unknown => undefined) {
  const app = await NestFactory.create(newRoot());
  before(app);
  await app.listen(0, '127.0.0.1');
  after(app);
  await setTimeout(600);
  say('up');
}

async function startOnlyMicroservices() {
  const app = (await NestFactory.create(newRoot())).enableShutdownHooks();
  const options = { host: '127.0.0.1', port: Number(process.env.PORT) };
  app.connectMicroservice({ transport: Transport.TCP, options });
  await app.startAllMicroservices();
}

const WAYS = {
  'no hooks': () => listenWith(() => {}),
  'hooks before': () => listenWith((app) => app.enableShutdownHooks()),
  'hooks after': () =>
    listenWith(
      () => {},
      (app) => app.enableShutdownHooks(),
    ),
  'own listener': () =>
    listenWith((app) =>
      process.once(
        'SIGTERM',
        () =>
          void app
            .close()
            .then(() => setTimeout(50))
            .then(() => say('flushed')),
      ),
    ),
  async 'throw-away app'() {
    await (await NestFactory.createApplicationContext(newRoot())).close();
    await NestFactory.create(newRoot());
    for (const app of [await launch(), await launch()])
      say(
        app
          .get(StartupService)
          .report()
          .boot.phases.slice(0, 3)
          .map(({ name }) => name),
      );
  },
  'idle hybrid': startOnlyMicroservices,
  'busy hybrid': () => (setInterval(() => {}, 1000), startOnlyMicroservices()),
  'two apps': async () => (await launch(), say(await (await launch()).getUrl())),
  'second app fails': async () => {
    await launch();
    await launch(
      newRoot([{ provide: 'POOL', useFactory: () => Promise.reject(new Error('down')) }]),
    );
  },
};
await WAYS[process.argv[2]]();

// Starts and closes 500 apps that use everything with a timer, a socket or a listener.
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  ApplicationRunner,
  PostConstruct,
  SmartLifecycle,
  StartupModule,
  StartupService,
  WebListener,
  type TaskContext,
} from 'nestjs-startup';
import { once } from 'node:events';
import { get } from 'node:http';
import { setTimeout } from 'node:timers/promises';
import { say } from './say.js';

const instances: WeakRef<object>[] = [];

@Controller()
@SmartLifecycle({ timeout: '1m' })
@WebListener()
class Everything {
  constructor(startup: StartupService) {
    instances.push(new WeakRef(this), new WeakRef(startup));
  }
  @Get() get() {
    return 'ok';
  }
  @PostConstruct({ retry: { retries: 1, delay: 0 } }) async init({ attempt }: TaskContext) {
    if (attempt === 1) throw new Error('again');
  }
  @ApplicationRunner({ background: true }) run(_: unknown, { signal }: TaskContext) {
    signal.addEventListener('abort', () => this.get()); // It is never removed.
    return once(signal, 'abort');
  }
  async start() {}
  async stop() {}
  requestDestroyed() {}
}

@Module({
  imports: [
    StartupModule.forRoot({
      timeout: '1m',
      probes: { port: 0, host: '127.0.0.1' },
      shutdown: { timeout: '1m' },
    }),
  ],
  controllers: [Everything],
})
class AppModule {}

async function cycle() {
  const app = (await NestFactory.create(AppModule, { logger: false })).enableShutdownHooks();
  await app.listen(0, '127.0.0.1');
  const [response] = await once(get(await app.getUrl(), { agent: false }), 'response');
  await once(response.resume(), 'end');
  await app.close();
}

async function snapshot() {
  await setTimeout(50);
  return {
    resources: process
      .getActiveResourcesInfo()
      .filter((type) => type !== 'PipeWrap')
      .sort(),
    listeners: process.eventNames().reduce((sum, name) => sum + process.listenerCount(name), 0),
  };
}

await cycle();
const before = await snapshot();
for (let count = 1; count < 500; count++) await cycle();
const after = await snapshot();
globalThis.gc!();
say(
  JSON.stringify({
    before,
    after,
    made: instances.length,
    alive: instances.filter((it) => it.deref()).length,
  }),
);

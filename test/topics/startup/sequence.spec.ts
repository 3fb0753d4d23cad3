import { expect, test } from '@jest/globals';
import { Controller, Get, Injectable } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  ApplicationEvent,
  ApplicationEventPublisher,
  ApplicationReadyEvent,
  ApplicationRunner,
  CommandLineRunner,
  EventListener,
  PostConstruct,
  PreDestroy,
  SmartLifecycle,
  StartupCheck,
  StartupModule,
  StartupService,
  WebListener,
  WebServerInitializedEvent,
  withLifecycle,
} from 'nestjs-startup';
import request from 'supertest';
import { create, moduleOf, recordingLogger, start } from '../../support/app.js';
import { settle, watch } from '../../support/gates.js';

function everything() {
  const log: string[] = [];
  class EarlyEvent extends ApplicationEvent {}

  @Injectable()
  @SmartLifecycle()
  @ApplicationRunner()
  @WebListener()
  class Everything {
    constructor(publisher: ApplicationEventPublisher, startup: StartupService) {
      log.push('constructor');
      void publisher.publishEvent(new EarlyEvent());
      startup.closing$.subscribe(() => log.push('signal'));
    }
    setWebContext() {
      log.push('setWebContext');
    }
    @PostConstruct() postConstruct() {
      log.push('@PostConstruct');
    }
    afterPropertiesSet() {
      log.push('afterPropertiesSet');
    }
    open() {
      log.push('initMethod');
    }
    onModuleInit() {
      log.push('onModuleInit');
    }
    afterSingletonsInstantiated() {
      log.push('afterSingletonsInstantiated');
    }
    contextInitialized() {
      log.push('contextInitialized');
    }
    @StartupCheck() check() {
      log.push('@StartupCheck');
    }
    onApplicationBootstrap() {
      log.push('onApplicationBootstrap');
    }
    start() {
      log.push('start');
    }
    run() {
      log.push('application runner');
    }
    @CommandLineRunner() commandLine() {
      log.push('command line runner');
    }
    @ApplicationRunner({ background: true }) background() {
      log.push('background runner');
    }
    @EventListener(ApplicationEvent) hear(event) {
      log.push(event.state ?? event.constructor.name);
    }
    stop() {
      log.push('stop');
    }
    contextDestroyed() {
      log.push('contextDestroyed');
    }
    @PreDestroy() preDestroy() {
      log.push('@PreDestroy');
    }
    shut() {
      log.push('destroyMethod');
    }
    onModuleDestroy() {
      log.push('onModuleDestroy');
    }
    beforeApplicationShutdown() {
      log.push('beforeApplicationShutdown');
    }
    onApplicationShutdown() {
      log.push('onApplicationShutdown');
    }
  }

  @SmartLifecycle({ intake: true, phase: -100 })
  class Intake {
    start() {
      log.push('intake start');
    }
    stop() {
      log.push('intake stop');
    }
  }

  const providers = [
    Intake,
    withLifecycle(Everything, { initMethod: 'open', destroyMethod: 'shut' }),
  ];
  return { log, providers };
}

const UP = [
  'constructor',
  'setWebContext',
  '@PostConstruct',
  'afterPropertiesSet',
  'initMethod',
  'onModuleInit',
  'afterSingletonsInstantiated',
  'EarlyEvent',
  'contextInitialized',
  '@StartupCheck',
  'onApplicationBootstrap',
  'start',
  'ContextRefreshedEvent',
  'ApplicationStartedEvent',
  'application runner',
  'command line runner',
];
const READY = ['intake start', 'ApplicationReadyEvent', 'ACCEPTING_TRAFFIC', 'background runner'];
const DOWN = [
  'REFUSING_TRAFFIC',
  'ContextClosedEvent',
  'signal',
  'intake stop',
  'stop',
  'contextDestroyed',
  '@PreDestroy',
  'destroyMethod',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];

test('listen() and close() run every mechanism in the documented order', async () => {
  const { log, providers } = everything();
  const { app } = await create(providers);
  const server = await app.listen(0, '127.0.0.1');
  expect(server).toBe(app.getHttpServer());
  expect(log.splice(0)).toEqual([...UP, 'WebServerInitializedEvent', ...READY]);
  await app.close();
  expect(log).toEqual(DOWN);
});

test('init() alone is ready when it resolves', async () => {
  const { log, providers } = everything();
  const { app } = await create(providers);
  expect((await app.init()) === app).toBe(true);
  expect(log).toEqual([...UP, ...READY]);
});

test('an application context is ready when it is created, whatever readyOn says', async () => {
  const { log, providers } = everything();
  const imports = [StartupModule.forRoot({ readyOn: 'listen' })];
  const context = await NestFactory.createApplicationContext(
    moduleOf({ imports, providers }),
    recordingLogger(),
  );
  expect(log.splice(0)).toEqual([...UP, ...READY]);
  await context.close();
  expect(log).toEqual(DOWN);
});

test('a testing module can be started and closed with no app', async () => {
  const { log, providers } = everything();
  const { module } = await create(providers);
  await module.init();
  await module.close();
  expect(log).toEqual([...UP, ...READY, ...DOWN]);
});

test("readyOn: 'listen' holds ready between init() and listen()", async () => {
  const { log, providers } = everything();
  const { app, startup } = await create(providers, { readyOn: 'listen' });
  const ready = watch(startup.whenReady());
  await app.init();
  await settle();
  expect([log.splice(0), ready.settled]).toEqual([UP, false]);
  await app.listen(0, '127.0.0.1');
  expect([log, ready.settled]).toEqual([['WebServerInitializedEvent', ...READY], true]);
});

test('the port is shut during runners and answers at ready', async () => {
  const seen: unknown[] = [];
  @Controller()
  class Probe {
    port: number;
    @Get() hello() {
      return 'hello';
    }
    @ApplicationRunner() run() {
      seen.push(app.getHttpServer().listening);
    }
    @EventListener() opened(event: WebServerInitializedEvent) {
      this.port = event.port;
    }
    @EventListener(ApplicationReadyEvent) async ready() {
      seen.push(await (await fetch(`http://127.0.0.1:${this.port}`)).text());
    }
  }
  const { app } = await create({ controllers: [Probe] });
  await app.listen(0, '127.0.0.1');
  expect(seen).toEqual([false, 'hello']);
});

test("supertest's own listening is not taken for listen()", async () => {
  const { log, providers } = everything();
  const { app } = await start(providers);
  await request(app.getHttpServer()).get('/').expect(404);
  await request(app.getHttpServer()).get('/').expect(404);
  expect(log.filter((entry) => entry !== 'RequestHandledEvent')).toEqual([...UP, ...READY]);
});

test('overlapping and repeated calls run everything once', async () => {
  const { log, providers } = everything();
  const { app, module } = await create(providers);
  await Promise.all([app.init(), app.init()]);
  await Promise.all([app.close(), app.close(), module.close()]);
  await app.close();
  expect(log).toEqual([...UP, ...READY, ...DOWN]);
});

test('two apps in one process do not see each other', async () => {
  const [first, second] = [everything(), everything()];
  const [one, two] = await Promise.all([start(first.providers), start(second.providers)]);
  await one.app.close();
  expect(first.log).toEqual([...UP, ...READY, ...DOWN]);
  expect(second.log).toEqual([...UP, ...READY]);
  expect(two.startup.signal.aborted).toBe(false);
});

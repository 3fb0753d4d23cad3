import { expect, jest, test } from '@jest/globals';
import { BullModule, Processor, WorkerHost } from '@nestjs/bullmq';
import { Injectable } from '@nestjs/common';
import { ClientProxy, ClientsModule } from '@nestjs/microservices';
import { Interval, ScheduleModule } from '@nestjs/schedule';
import { Worker } from 'bullmq';
import {
  ApplicationAvailability,
  ApplicationReadyEvent,
  ApplicationRunner,
  EventListener,
  PreDestroy,
  StartupService,
} from 'nestjs-startup';
import { of } from 'rxjs';
import { create, problemsIn, start } from '../../support/app.js';
import { fakeClock, rejection } from '../../support/gates.js';

const clients = () => ({
  imports: [ClientsModule.register([{ name: 'BUS', options: { host: '127.0.0.1' } }])],
});

test.each(['before', 'after'])('doubles put on a client %s init() stay in place', async (when) => {
  const { app, logs } = await create(clients());
  const client = app.get('BUS');
  if (when === 'after') await app.init();
  const spy = jest.spyOn(client, 'close').mockReturnValue(undefined);
  const stub = (client.emit = () => of('stubbed'));
  await app.init();
  await app.close();
  expect(client.emit).toBe(stub);
  expect(client.close).toBe(spy);
  expect(problemsIn(logs)).toEqual([]);
});

test("a spy put on a client's class after init() is called", async () => {
  const { app } = await start(clients());
  const spy = jest.spyOn(ClientProxy.prototype, 'emit').mockReturnValue(of(1));
  app.get('BUS').emit('paid', 1);
  expect(spy).toHaveBeenCalledWith('paid', 1);
});

function automock(): any {
  class Mocked {}
  for (const name of [...Object.getOwnPropertyNames(Worker.prototype), 'on'])
    if (name !== 'constructor') Mocked.prototype[name] = jest.fn();
  return Mocked;
}

test.each([
  [
    'a stub',
    () =>
      class {
        on() {}
        close() {}
      },
  ],
  ['an automatic mock', automock],
])("%s of BullMQ's Worker is accepted", async (_, workerClass) => {
  BullModule.queueClass = class {
    opts = {};
    close() {}
  } as any;
  BullModule.workerClass = workerClass();
  @Processor('mail')
  class Mail extends WorkerHost {
    async process() {}
  }
  const imports = [BullModule.registerQueue({ name: 'mail' })];
  const { app, logs } = await start({ imports, providers: [Mail] }, { holdIntake: true });
  await app.close();
  expect(problemsIn(logs)).toEqual([]);
});

test('a second app from one compiled module begins afresh', async () => {
  const log: string[] = [];
  @Injectable()
  class Service {
    constructor(private readonly startup: StartupService) {}
    @ApplicationRunner() run() {
      log.push(`runner, aborted: ${this.startup.signal.aborted}`);
      this.startup.closing$.subscribe(() => log.push('closing'));
    }
    @EventListener(ApplicationReadyEvent) ready() {
      log.push('ready');
    }
    @Interval(1000) tick() {
      log.push('tick');
    }
    @PreDestroy() destroy() {
      log.push('destroyed');
    }
  }
  const { module, logs } = await create(
    { imports: [ScheduleModule.forRoot()], providers: [Service] },
    { holdIntake: true },
  );
  const tick = fakeClock();
  for (const _ of [1, 2, 3]) {
    const app = await module.createNestApplication().init();
    log.push(app.get(ApplicationAvailability).getReadinessState());
    await tick(1000);
    await app.close();
    expect([...new Set(log.splice(0))]).toEqual([
      'runner, aborted: false',
      'ready',
      'ACCEPTING_TRAFFIC',
      'tick',
      'closing',
      'destroyed',
    ]);
  }
  expect(problemsIn(logs)).toEqual([]);
});

test('init() after a failed init() tries again, as Nest does', async () => {
  const onModuleInit = jest.fn<() => Promise<void>>().mockRejectedValueOnce(new Error('down'));
  const { app, startup } = await create([{ provide: 'db', useValue: { onModuleInit } }]);
  expect((await rejection(app.init())).message).toBe('down');
  await app.init();
  await startup.whenReady();
  expect(onModuleInit).toHaveBeenCalledTimes(2);
});

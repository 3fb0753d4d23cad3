import { expect, test } from '@jest/globals';
import { EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { Cron, ScheduleModule } from '@nestjs/schedule';
import { Test } from '@nestjs/testing';
import { ApplicationRunner, Environment, PreDestroy } from 'nestjs-startup';
import { ConfiguredModule } from '../../fixtures/recipes/configured.module.js';
import { CronGate } from '../../support/cron.gate.js';
import { EventForwarder } from '../../fixtures/recipes/event.forwarder.js';
import { appOf, create, start } from '../../support/app.js';
import { fakeClock, gate, watch } from '../../support/gates.js';

test('@nestjs/config feeds properties', async () => {
  const { app } = await appOf(Test.createTestingModule({ imports: [ConfiguredModule] }));
  expect(app.get(Environment).getProperty('seed.enabled')).toBe('true');
});

test('@nestjs/schedule jobs fire only between ready and shutdown, and a running one finishes', async () => {
  const [log, migration, job] = [[] as string[], gate(), gate()];
  class Jobs {
    @ApplicationRunner() migrate() {
      return migration.pass();
    }
    @Cron('* * * * * *', { disabled: true, waitForCompletion: true })
    async tick() {
      log.push('tick');
      await job.pass();
      log.push('tick ended');
    }
    @PreDestroy() destroy() {
      log.push('destroyed');
    }
  }
  const { app } = await create({
    imports: [ScheduleModule.forRoot()],
    providers: [Jobs, CronGate],
  });
  const tick = fakeClock();
  const starting = app.init();
  await migration.reached;
  await tick(3000);
  expect(log).toEqual([]);
  migration.open();
  await starting;
  await tick(1000);
  const closing = watch(app.close());
  await tick(3000);
  job.open();
  await tick(3000);
  expect([closing.settled, log]).toEqual([true, ['tick', 'tick ended', 'destroyed']]);
});

test('events are forwarded to @nestjs/event-emitter', async () => {
  const log: string[] = [];
  class Subscriber {
    @OnEvent('app.ready') @OnEvent('app.closed') hear(event) {
      log.push(event.constructor.name);
    }
  }
  const { app } = await start({
    imports: [EventEmitterModule.forRoot()],
    providers: [EventForwarder, Subscriber],
  });
  await app.close();
  expect(log).toEqual(['ApplicationReadyEvent', 'ContextClosedEvent']);
});

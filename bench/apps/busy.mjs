// The app of the demo: requests and a recurring job, which both use a database.
import { Controller, Get, Inject, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Interval, ScheduleModule } from '@nestjs/schedule';
import { StartupModule } from 'nestjs-startup';
import { setTimeout } from 'node:timers/promises';
import { decorate } from '../support.mjs';

async function openDatabase() {
  let isOpen = await setTimeout(20, true);
  return {
    async query(ms) {
      await setTimeout(ms);
      if (!isOpen) throw new Error('The database is closed.');
    },
    onModuleDestroy: () => (isOpen = false),
  };
}

class Orders {
  order() {
    return this.database.query(150);
  }
}

class Billing {
  async invoice() {
    process.send('job began');
    await this.database.query(300);
    process.send('job ended');
  }
}

for (const { prototype } of [Orders, Billing]) Inject('database')(prototype, 'database');

const AppModule = decorate(class {}, [
  Module({
    imports: [
      ScheduleModule.forRoot(),
      ...(process.argv[2] === 'with' ? [StartupModule.forRoot({ holdIntake: true })] : []),
    ],
    controllers: [decorate(Orders, [Controller()], { order: Get() })],
    providers: [
      { provide: 'database', useFactory: openDatabase },
      decorate(Billing, [], { invoice: Interval(100) }),
    ],
  }),
]);

const app = await NestFactory.create(AppModule, { logger: false });
await app.enableShutdownHooks().listen(0, '127.0.0.1');
process.send(app.getHttpServer().address().port);

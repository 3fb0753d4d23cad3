// Processes each of QUEUES, whose names say the library and where the job runs. ENDING says who
// ends the app. Its last hook waits for SIGWINCH.
import * as NestBull from '@nestjs/bull';
import { BullModule } from '@nestjs/bullmq';
import { Global, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { StartupApplication, StartupModule, StartupService } from 'nestjs-startup';
import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { setTimeout } from 'node:timers/promises';
import { say } from './say.js';

const { FOLDER, ENDING, BULLMQ, REDIS_PORT, QUEUES } = process.env as Record<string, string>;
const queues = QUEUES.split(',');
const connection = { host: '127.0.0.1', port: Number(REDIS_PORT) };
const sandbox = `${import.meta.dirname}/overrun.job.cjs`;
const overrun = createRequire(import.meta.url)(sandbox);

const { Worker, Queue } = await import(BULLMQ);
[BullModule.workerClass, BullModule.queueClass] = [Worker, Queue];

let stopSignal: AbortSignal;

function register(name: string) {
  const isSandboxed = name.includes('sandboxed');
  if (name.startsWith('bullmq')) {
    // A release that gives its jobs no signal leaves them the app's, as Bull does.
    const processor = (job, token, signal) => overrun(job, token, signal ?? stopSignal);
    return BullModule.registerQueue({
      name,
      connection,
      processors: [isSandboxed ? sandbox : processor],
    });
  }
  const processor = (job) => overrun(job, undefined, stopSignal);
  const processors = [isSandboxed ? sandbox : processor];
  return NestBull.BullModule.registerQueue({ name, redis: connection, processors });
}

class Database {
  async onModuleDestroy() {
    writeFileSync(`${FOLDER}/database closed`, '');
    for (const queue of queues.filter((it) => it.includes('database')))
      while (!existsSync(`${FOLDER}/${queue}.ended`)) await setTimeout(5);
  }
}

/** A global module's hooks come last. */
@Global()
@Module({})
class TelemetryModule {
  constructor(startup: StartupService) {
    stopSignal = startup.signal;
  }
  async onApplicationShutdown() {
    const released = once(process, 'SIGWINCH');
    say('last hook');
    await released;
  }
}

@Module({
  imports: [
    TelemetryModule,
    StartupModule.forRoot({ holdIntake: true, shutdown: { drainTimeout: 500 } }),
    ...queues.map(register),
  ],
  providers: [Database],
})
class AppModule {}

@Module({ imports: [StartupModule.forRoot()] })
class OtherModule {
  async onApplicationShutdown() {
    await once(process, 'SIGUSR2');
  }
}

if (ENDING === 'the launcher') {
  // With this, the launcher waits a whole second between the app's end and the process's.
  process.once('beforeExit', () => {});
  await StartupApplication.run(AppModule, { web: false });
} else {
  const app = await NestFactory.createApplicationContext(AppModule);
  if (ENDING === 'close()')
    process.once('SIGTERM', () => void app.close().then(() => say('closed')));
  else app.enableShutdownHooks(['SIGTERM'], { useProcessExit: ENDING === 'useProcessExit' });
  if (ENDING === 'useProcessExit' || ENDING === 'hooks and a listener')
    process.on('SIGTERM', () => say('heard'));
  if (ENDING === 'hooks of two apps') {
    (await NestFactory.createApplicationContext(OtherModule)).enableShutdownHooks(['SIGTERM']);
  }
}
say('ready');

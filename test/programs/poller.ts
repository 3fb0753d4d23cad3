// An app on the recipe that LIBRARY names, whose server is at ADDRESS. SIGWINCH lets its work go on.
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ApplicationRunner, StartupApplication, StartupModule } from 'nestjs-startup';
import { once } from 'node:events';
import { say } from './say.js';

const { LIBRARY, ADDRESS, MODE } = process.env as Record<string, string>;

async function work(name: string) {
  const released = once(process, 'SIGWINCH');
  say(`${name} began`);
  await released;
  say(`${name} ended`);
}

class Database {
  @ApplicationRunner() migrate() {
    return work('migration');
  }
  onModuleDestroy() {
    say('closed');
  }
}

async function temporal() {
  const { Activities, Activity, TemporalModule } = await import('nestjs-temporal');
  @Injectable()
  @Activities()
  class Mail {
    @Activity() send() {
      return work('job');
    }
  }
  const worker = TemporalModule.registerWorker({
    connectionOptions: { address: ADDRESS },
    workerOptions: { taskQueue: MODE, workflowsPath: `${import.meta.dirname}/poller.workflow.js` },
    // Temporal would stop its worker at the signal, before the requests that may need it.
    runtimeOptions: { shutdownSignals: [] },
  });
  const { WorkerModule } = await import('../recipes/temporal.worker.js');
  return { imports: [WorkerModule, worker], providers: [Mail, Database] };
}

async function telegraf() {
  const { On, TelegrafModule, Update } = await import('nestjs-telegraf');
  @Update()
  class Chat {
    @On('message') hear() {
      return work('job');
    }
  }
  const bot = TelegrafModule.forRoot({
    token: '1:dummy',
    launchOptions: false,
    options: { telegram: { apiRoot: `http://${ADDRESS}` } },
  });
  const { BotPolling } = await import('../recipes/telegraf.bot.js');
  return { imports: [StartupModule.forRoot(), bot], providers: [Chat, BotPolling, Database] };
}

@Module(LIBRARY === 'temporal' ? await temporal() : await telegraf())
class AppModule {}

if (MODE === 'launcher') await StartupApplication.run(AppModule, { port: 0, host: '127.0.0.1' });
else await (await NestFactory.create(AppModule)).enableShutdownHooks().listen(0, '127.0.0.1');

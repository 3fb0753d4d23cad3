// A one-off command, or with the argument `repl` Nest's REPL, on the modules of a worker.
import { BullModule, getQueueToken, Processor, WorkerHost } from '@nestjs/bullmq';
import { Inject, Module } from '@nestjs/common';
import { repl } from '@nestjs/core';
import { Command, CommandFactory, CommandRunner } from 'nest-commander';
import { StartupModule } from 'nestjs-startup';
import { say } from './say.js';

const { NAME, REDIS_PORT, PROBES_PORT } = process.env as Record<string, string>;

@Processor(NAME)
class Mail extends WorkerHost {
  async process() {
    say('took a job');
  }
}

@Command({ name: 'send', options: { isDefault: true } })
class Send extends CommandRunner {
  @Inject(getQueueToken(NAME)) queue: any;
  @Inject(Mail) mail: any;
  async run() {
    await this.queue.add('mail', {});
    say(`sent; the worker is ${this.mail.worker.isRunning() ? 'running' : 'idle'}`);
  }
}

@Module({
  imports: [
    StartupModule.forRoot({
      probes: { port: Number(PROBES_PORT), host: '127.0.0.1' },
      shutdown: { delay: '10m' },
    }),
    BullModule.registerQueue({
      name: NAME,
      connection: { host: '127.0.0.1', port: Number(REDIS_PORT) },
    }),
  ],
  providers: [Mail, Send],
})
class AppModule {}

if (process.argv[2] === 'repl') await repl(AppModule);
else await CommandFactory.run(AppModule, ['warn', 'error']);

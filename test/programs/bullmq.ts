import { BullModule } from '@nestjs/bullmq';
import { Injectable, Module } from '@nestjs/common';
import type { Job } from 'bullmq';
import {
  ApplicationRunner,
  PreDestroy,
  StartupApplication,
  StartupModule,
  StartupService,
} from 'nestjs-startup';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { MailProcessor } from './mail.processor.js';
import { say } from './say.js';

@Injectable()
class Database {
  @ApplicationRunner() async migrate() {
    const released = once(process, 'SIGUSR2');
    say('migrating');
    await released;
    say('migrated');
  }
  @PreDestroy() close() {
    say('database closed');
  }
}

@Injectable()
class SlowProcessor extends MailProcessor {
  constructor(private readonly startup: StartupService) {
    super();
  }
  override async process(job: Job) {
    say(`took ${job.name}`);
    await once(this.startup.signal, 'abort');
    await setTimeout(50);
    say(`finished ${job.name}`);
  }
}

const connection = { host: '127.0.0.1', port: Number(process.env.REDIS_PORT) };

@Module({
  imports: [
    StartupModule.forRoot(),
    BullModule.forRoot({ connection }),
    BullModule.registerQueue({ name: 'mail' }),
  ],
  providers: [Database, SlowProcessor],
})
class AppModule {}

await StartupApplication.run(AppModule, { web: false });

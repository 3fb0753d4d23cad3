import { Injectable } from '@nestjs/common';
import { Worker, type Job } from 'bullmq';
import { SmartLifecycle } from 'nestjs-startup';

@Injectable()
@SmartLifecycle({ intake: true })
export class BullMqConsumer implements SmartLifecycle {
  private worker?: Worker;

  start() {
    const connection = { url: process.env.REDIS_URL };
    this.worker = new Worker('mail', (job) => this.send(job), { connection });
  }

  async stop() {
    await this.worker?.close();
  }

  async send(_job: Job) {}
}

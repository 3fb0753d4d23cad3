import { Injectable } from '@nestjs/common';
import { SchedulerRegistry } from '@nestjs/schedule';
import { SmartLifecycle } from 'nestjs-startup';

/** Declare each job with `@Cron(time, { disabled: true, waitForCompletion: true })`. */
@Injectable()
@SmartLifecycle({ intake: true })
export class CronGate implements SmartLifecycle {
  constructor(private readonly registry: SchedulerRegistry) {}

  start() {
    for (const job of this.registry.getCronJobs().values()) job.start();
  }

  async stop() {
    await Promise.all([...this.registry.getCronJobs().values()].map(async (job) => job.stop()));
  }
}

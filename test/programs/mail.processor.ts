import { Processor, WorkerHost } from '@nestjs/bullmq';
import { Logger } from '@nestjs/common';
import type { Job } from 'bullmq';
import { SmartLifecycle } from 'nestjs-startup';

@Processor('mail', { autorun: false })
@SmartLifecycle({ intake: true })
export class MailProcessor extends WorkerHost implements SmartLifecycle {
  start() {
    // Not awaited: run() resolves only when the worker closes.
    this.worker.run().catch((error: unknown) => Logger.error(error));
  }

  /** Takes no more jobs, and waits for the active ones. */
  stop() {
    return this.worker.close();
  }

  async process(job: Job) {
    Logger.log(`Sending ${job.name}`);
  }
}

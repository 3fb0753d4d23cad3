import { Injectable } from '@nestjs/common';
import { run, type Runner } from 'graphile-worker';
import { SmartLifecycle } from 'nestjs-startup';

@Injectable()
@SmartLifecycle({ intake: true })
export class GraphileConsumer implements SmartLifecycle {
  private runner?: Runner;

  async start() {
    this.runner = await run({
      connectionString: process.env.POSTGRES_URL,
      noHandleSignals: true, // Or it would end the process in mid-drain.
      preset: { worker: { completeJobBatchDelay: 0, failJobBatchDelay: 0 } }, // So that stop() awaits the outcomes.
      taskList: { mail: (payload) => this.send(payload) },
    });
  }

  async stop() {
    await this.runner?.stop();
  }

  async send(_payload: unknown) {}
}

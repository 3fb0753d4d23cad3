import { Injectable } from '@nestjs/common';
import { SmartLifecycle } from 'nestjs-startup';
import PgBoss from 'pg-boss';

@Injectable()
@SmartLifecycle({ intake: true })
export class PgBossConsumer implements SmartLifecycle {
  // For consuming only: stop() closes it while requests are still running.
  private readonly boss = new PgBoss(process.env.POSTGRES_URL!);

  async start() {
    await this.boss.start();
    await this.boss.createQueue('mail');
    await this.boss.work('mail', ([job]) => this.send(job));
  }

  stop() {
    return this.boss.stop({ graceful: true, wait: true });
  }

  async send(_job: PgBoss.Job<unknown>) {}
}

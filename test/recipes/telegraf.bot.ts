import { Injectable, Logger } from '@nestjs/common';
import { SmartLifecycle } from 'nestjs-startup';
import { InjectBot } from 'nestjs-telegraf';
import type { Telegraf } from 'telegraf';

@Injectable()
@SmartLifecycle({ intake: true })
export class BotPolling implements SmartLifecycle {
  private polling?: Promise<void>;

  constructor(@InjectBot() private readonly bot: Telegraf) {}

  start() {
    // It resolves when polling has stopped and the last update has been handled.
    this.polling = this.bot.launch().catch((error: unknown) => Logger.error(error));
  }

  async stop() {
    this.bot.stop();
    await this.polling;
  }
}

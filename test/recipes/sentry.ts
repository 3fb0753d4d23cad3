import { Injectable } from '@nestjs/common';
import * as Sentry from '@sentry/node';
import { ApplicationFailedEvent } from 'nestjs-startup';

/** Add it to the root module's providers. It runs after the drain and every destroy callback. */
@Injectable()
export class SentryFlush {
  async onApplicationShutdown() {
    await Sentry.flush(2000);
  }
}

/** Pass it in the launcher's `listeners`. It hears of a factory that fails, too. */
export async function reportFailedStart(event: object) {
  if (!(event instanceof ApplicationFailedEvent)) return;
  Sentry.captureException(event.error);
  await Sentry.flush(2000);
}

import type { Extension } from './application/extension.js';
import { CALLS } from './extensions/calls/calls.extension.js';
import { CLIENTS } from './extensions/clients/client.source.js';
import { extensionChannel } from './extensions/extension.channel.js';
import { GATEWAYS } from './extensions/gateways/gateways.extension.js';
import { HTTP } from './extensions/http/http.extension.js';
import { LEAKS } from './extensions/leaks/leak.finder.js';
import { LOGGING } from './extensions/logging/logging.extension.js';
import { PRELOAD } from './extensions/preload/preload.extension.js';
import { BULL } from './extensions/queues/bull.source.js';
import { BULLMQ } from './extensions/queues/bullmq.extension.js';
import { GOLEVELUP } from './extensions/queues/golevelup.source.js';
import { SQS } from './extensions/queues/sqs.source.js';
import { REPORT } from './extensions/report/startup.reporter.js';
import { SCHEDULE } from './extensions/schedule/schedule.source.js';
import { TERMINUS } from './extensions/terminus/terminus.delay.js';
import { TRANSPORTS } from './extensions/transports/transports.extension.js';

/** Every extension of a new app. They are called in this order. */
export function listExtensions(): Extension[] {
  const all = [REPORT, HTTP, GATEWAYS, TRANSPORTS, BULLMQ, BULL, SCHEDULE, GOLEVELUP, SQS, CLIENTS];
  all.push(TERMINUS, CALLS, LEAKS, PRELOAD, LOGGING);
  // The tracer is bundled apart, and adds itself.
  extensionChannel.publish(all);
  return all;
}

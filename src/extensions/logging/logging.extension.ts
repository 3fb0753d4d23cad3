import { Logger } from '@nestjs/common';
import type { Extension } from '../../application/extension.js';

/** Declares what `startup.logger.ts` reads of Nest's logger. An app can run without any of it. */
export const LOGGING: Extension = {
  name: 'logging',
  loss: 'a warning may be held back by "bufferLogs", or dropped in a test',
  needs: { Logger: 'staticInstanceRef isBufferAttached' },
  attach() {
    // Nest 11 has no such field until it is first set.
    if (!Reflect.has(Logger, 'isBufferAttached')) Logger.detachBuffer();
    return {};
  },
};

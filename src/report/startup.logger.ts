import { Logger } from '@nestjs/common';

/** Writes to whichever logger the app has set. */
export const logger = new Logger('Startup');

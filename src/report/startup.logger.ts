import { Logger } from '@nestjs/common';

const nest = new Logger('Startup');

/** Writes to whichever logger the app has set. */
export const logger = {
  log: (message: string): void => nest.log(message),
  warn: (message: string): void => unbuffered(message, () => nest.warn(message)),
  error: (message: string, stack?: string): void =>
    unbuffered(message, () => nest.error(message, ...(stack ? [stack] : []))),
};

/**
 * With `bufferLogs`, Nest prints nothing until startup is over, and one that hangs is never over.
 * The line goes past the buffer, which stays for the logger that the app may yet set.
 */
function unbuffered(message: string, write: () => void): void {
  const statics = Logger as unknown as { isBufferAttached?: boolean; staticInstanceRef?: unknown };
  if (!statics.isBufferAttached) return write();
  if (!statics.staticInstanceRef) return void process.stderr.write(`${message}\n`);
  Logger.detachBuffer();
  try {
    write();
  } finally {
    Logger.attachBuffer();
  }
}

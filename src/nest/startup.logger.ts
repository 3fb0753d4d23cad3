import { ConsoleLogger, Logger, type LoggerService } from '@nestjs/common';
import { redact } from '../errors/error.text.js';

const nest = new Logger('Startup');

/** Writes to whichever logger the app has set. */
export const logger = {
  log: (message: string): void => nest.log(redact(message)),
  warn: (message: string): void => unbuffered(message, (text) => nest.warn(text)),
  error: (message: string, stack?: string): void =>
    unbuffered(message, (text) => nest.error(text, ...(stack ? [stack] : []))),
  /** Warns through the logger that is set now. A test's default logger drops warnings, so not that. */
  forLater(): (message: string) => void {
    const { staticInstanceRef: current } = Logger as unknown as {
      staticInstanceRef?: LoggerService;
    };
    const target = current?.constructor?.name === 'TestingLogger' ? new ConsoleLogger() : current;
    return (message) => void target?.warn(redact(message), 'Startup');
  },
};

/**
 * With `bufferLogs`, Nest prints nothing until startup is over, so a hang would be silent.
 * This line skips the buffer. The buffered lines stay for a logger that the app may set later.
 */
function unbuffered(message: string, write: (text: string) => void): void {
  const text = redact(message);
  const statics = Logger as unknown as { isBufferAttached?: boolean; staticInstanceRef?: unknown };
  if (!statics.isBufferAttached) return write(text);
  if (!statics.staticInstanceRef) return void process.stderr.write(`${text}\n`);
  Logger.detachBuffer();
  try {
    write(text);
  } finally {
    Logger.attachBuffer();
  }
}

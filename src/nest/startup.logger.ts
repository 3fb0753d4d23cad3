import { ConsoleLogger, Logger, type LoggerService } from '@nestjs/common';
import { redact } from '../engine/errors/error.text.js';

const nest = new Logger('Startup');

/** Writes to whichever logger the app has set. */
export const logger = {
  log: (message: string): void => nest.log(redact(message)),
  warn: (message: string): void =>
    unbuffered(message, (text) => warnThrough(currentLogger(), text)),
  error: (message: string, stack?: string): void =>
    unbuffered(message, (text) => nest.error(text, ...(stack ? [stack] : []))),
  /** Warns through the logger that is set now, though another may have replaced it by then. */
  forLater(): (message: string) => void {
    const target = currentLogger();
    return (message) => warnThrough(target, redact(message));
  },
};

/** Whether the logger is the one that a testing module sets unless the test gives its own. */
export function isTestingLogger(target = currentLogger()): boolean {
  return target?.constructor?.name === 'TestingLogger';
}

function currentLogger(): LoggerService | undefined {
  return (Logger as unknown as { staticInstanceRef?: LoggerService }).staticInstanceRef;
}

/** `TestingLogger` drops warnings. Its base class prints them, at the levels that the test has set. */
function warnThrough(target: LoggerService | undefined, text: string): void {
  if (target === currentLogger()) nest.warn(text);
  else target?.warn(text, 'Startup');
  if (target && isTestingLogger(target)) ConsoleLogger.prototype.warn.call(target, text, 'Startup');
}

/**
 * With `bufferLogs`, Nest prints nothing until startup is over, so a hang would be silent.
 * This line skips the buffer. The buffered lines stay for a logger that the app may set later.
 */
function unbuffered(message: string, write: (text: string) => void): void {
  const text = redact(message);
  const statics = Logger as unknown as { isBufferAttached?: boolean };
  if (!statics.isBufferAttached) return write(text);
  if (!currentLogger()) return void process.stderr.write(`${text}\n`);
  Logger.detachBuffer();
  try {
    write(text);
  } finally {
    Logger.attachBuffer();
  }
}

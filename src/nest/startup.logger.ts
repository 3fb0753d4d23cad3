import { ConsoleLogger, Logger, type LoggerService } from '@nestjs/common';
import { tryOrUndefined } from '../engine/try.or.undefined.js';
import { redact } from '../engine/errors/error.text.js';
import { isThenable } from '../engine/tasks/task.result.js';
import { writeStartupLine } from './late.logger.errors.js';

type Level = 'log' | 'warn' | 'error';

/**
 * The app's logger may throw or reject, as one does that a shutdown hook has closed. Nest reads
 * `localInstance` for each line, so this also covers a line that `bufferLogs` writes later.
 */
class GuardedLogger extends Logger {
  override get localInstance(): LoggerService {
    const target = super.localInstance as LoggerService | undefined;
    const guarded =
      (level: Level) =>
      (text: string, ...rest: unknown[]): void =>
        guard(level, text, () => target?.[level](text, ...rest));
    return { log: guarded('log'), warn: guarded('warn'), error: guarded('error') };
  }
}

const nest = new GuardedLogger('Startup');

/** Writes to whichever logger the app has set. None of its methods throws. */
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
  /** Writes the lines that `bufferLogs` has kept, which would otherwise end with the process. */
  flush: (): void => tryOrUndefined(() => Logger.flush()),
};

/** Whether the logger is the one that a testing module sets unless the test gives its own. */
export function isTestingLogger(target = currentLogger()): boolean {
  return target?.constructor?.name === 'TestingLogger';
}

/** Whether the app has a logger of its own. Nest's writes each line at once, but another may not. */
export function mayWriteLater(): boolean {
  const target = currentLogger();
  return target !== undefined && target.constructor !== ConsoleLogger;
}

function currentLogger(): LoggerService | undefined {
  return (Logger as unknown as { staticInstanceRef?: LoggerService }).staticInstanceRef;
}

/**
 * `TestingLogger` drops warnings. Its base class prints them, at the levels that the test has set.
 */
function warnThrough(target: LoggerService | undefined, text: string): void {
  if (target === currentLogger()) nest.warn(text);
  else guard('warn', text, () => target?.warn(text, 'Startup'));
  if (target && isTestingLogger(target))
    guard('warn', text, () => ConsoleLogger.prototype.warn.call(target, text, 'Startup'));
}

/**
 * If `write` fails, a warning or an error goes to standard error instead. Other lines are dropped.
 */
function guard(level: Level, text: string, write: () => unknown): void {
  let isOwed = level !== 'log';
  const onFailure = (): void => {
    if (isOwed) writeToStandardError(text);
    isOwed = false;
  };
  try {
    const result = writeStartupLine(write, onFailure);
    if (isThenable(result)) result.then(undefined, onFailure);
  } catch {
    onFailure();
  }
}

function writeToStandardError(text: string): void {
  tryOrUndefined(() => process.stderr.write(`${text}\n`));
}

/**
 * With `bufferLogs`, Nest prints nothing until startup is over, so a hang would be silent.
 * This line skips the buffer. The buffered lines stay for a logger that the app may set later.
 */
function unbuffered(message: string, write: (text: string) => void): void {
  const text = redact(message);
  const statics = Logger as unknown as { isBufferAttached?: boolean };
  if (!statics.isBufferAttached) return write(text);
  if (!currentLogger()) return writeToStandardError(text);
  Logger.detachBuffer();
  write(text);
  Logger.attachBuffer();
}

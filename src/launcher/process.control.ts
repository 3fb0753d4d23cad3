import { Logger } from '@nestjs/common';
import { logger } from '../report/startup.logger.js';

const SIGNALS = ['SIGTERM', 'SIGINT'] as const;
/** Under `npm start` one Ctrl+C arrives twice: from the terminal, and passed on by npm. */
const ECHO_WINDOW = 100;
/** What loggers get to finish their writes when something else keeps the process alive. */
const FLUSH_TIME = 50;

/** Calls `onSignal` for the first SIGTERM or SIGINT, and exits at a second. Gives the undo. */
export function trapSignals(onSignal: (signal: NodeJS.Signals) => void): () => void {
  let first: { signal: NodeJS.Signals; at: number } | undefined;
  const listener = (signal: NodeJS.Signals): void => {
    if (!first) {
      first = { signal, at: performance.now() };
      return onSignal(signal);
    }
    if (
      signal === 'SIGINT' &&
      first.signal === signal &&
      performance.now() - first.at < ECHO_WINDOW
    )
      return;
    logger.warn(`Received ${signal} during shutdown. Exiting at once.`);
    Logger.flush();
    process.exit(1);
  };
  for (const signal of SIGNALS) process.on(signal, listener);
  return () => {
    for (const signal of SIGNALS) process.off(signal, listener);
  };
}

/**
 * Exits when the event loop is empty, or shortly after the standard streams are. Unlike Nest's
 * way of sending the signal again, this emits `exit`, on which loggers such as pino flush.
 */
export function exitSoon(code: number): void {
  const exit = (): never => process.exit(code);
  Logger.flush();
  process.exitCode = code;
  process.once('beforeExit', exit);
  const flushed = [process.stdout, process.stderr].map(
    (stream) => new Promise((resolve) => stream.on('error', resolve).write('', resolve)),
  );
  void Promise.all(flushed).then(() => setTimeout(exit, FLUSH_TIME).unref());
  // A reader that has stopped reading must not keep the process for ever.
  setTimeout(exit, 5000).unref();
}

import { stackOf } from '../engine/errors/error.text.js';
import { patch } from '../engine/patch.js';
import { ignore } from '../engine/tasks/task.result.js';
import { setTimeout } from '../engine/time/real.timers.js';
import { TIME } from '../engine/time/timings.js';

/** How many calls may lie between this package and the stream that a logger writes to. */
const LOGGER_DEPTH = 30;

/** For each line that has just been written, what to do if it turns out to be lost. */
const recentLines = new Set<() => void>();

/**
 * Calls `write`, which gives one line to the app's logger. A stream that has been ended does not
 * throw. It emits `error` a moment later, and that ends the process if nobody listens. The error
 * is made during the write, so this function is in its stack, which is how it is recognised.
 */
export function writeStartupLine(write: () => unknown, onLost: () => void): unknown {
  if (recentLines.size === 0) process.on('uncaughtExceptionMonitor', onUncaught);
  recentLines.add(onLost);
  setTimeout(forget, TIME.lateLoggerError, onLost).unref();
  const restore = patch(Error, 'stackTraceLimit', (limit) => Math.max(limit, LOGGER_DEPTH));
  try {
    return write();
  } finally {
    restore?.();
  }
}

/** Whether an uncaught error comes from a line that this package gave to the app's logger. */
export function isLateLoggerError(error: unknown): boolean {
  return stackOf(error)?.includes('writeStartupLine') === true;
}

/**
 * Keeps a logger's error from ending the process. Node looks for a listener after calling a
 * monitor.
 */
function onUncaught(error: unknown): void {
  if (!isLateLoggerError(error)) return;
  process.once('uncaughtException', ignore);
  for (const onLost of recentLines) onLost();
}

function forget(onLost: () => void): void {
  recentLines.delete(onLost);
  if (recentLines.size === 0) process.off('uncaughtExceptionMonitor', onUncaught);
}

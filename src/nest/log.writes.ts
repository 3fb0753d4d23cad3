import { performance } from 'node:perf_hooks';
import { delay } from '../engine/time/real.timers.js';
import { TIME } from '../engine/time/timings.js';
import { mayWriteLater } from './startup.logger.js';

/**
 * Gives the app's logger time to write the lines that it has been given. Call it before a signal
 * ends the process: no `exit` event comes then, so a logger such as pino cannot flush by itself.
 */
export async function awaitLogWrites(): Promise<void> {
  if (!mayWriteLater()) return;
  const giveUpAt = performance.now() + TIME.grace;
  // A write from a worker thread cannot be seen from here, so there is always one pause.
  do await delay(TIME.linger);
  while (isWritingFile() && performance.now() < giveUpAt);
}

/** An asynchronous logger writes through `node:fs`, even to standard output. */
function isWritingFile(): boolean {
  return process.getActiveResourcesInfo().includes('FSReqCallback');
}

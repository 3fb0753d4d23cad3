import { within } from '../engine/time/deadline.js';
import { delay, setImmediate } from '../engine/time/real.timers.js';
import { TIME } from '../engine/time/timings.js';
import { hasOtherBeforeExitListeners, runLastSteps } from '../nest/process.end.js';
import { logger } from '../nest/startup.logger.js';

type Output = NodeJS.WriteStream & { _handle?: { writeQueueSize?: number } };

/**
 * Lets the process end by itself, and ends it if something that the app has left keeps it alive.
 * Unlike Nest's way of sending the signal again, both emit `exit`, on which loggers flush.
 */
export async function exitSoon(code: number): Promise<void> {
  logger.flush();
  // An exit code that the program has set is more specific than our 1, so it wins.
  process.exitCode = code > 1 ? code : process.exitCode || code;
  process.channel?.unref();
  const linger = hasOtherBeforeExitListeners() ? TIME.lingerForBeforeExit : TIME.linger;
  let hasEmptied = false;
  process.once('beforeExit', () => {
    hasEmptied = true;
    // `run()` may never settle. Left to end by itself, Node would report that as a top-level await
    // that hangs, with the code 13. So exit when the other listeners' work has ended.
    setImmediate(() => process.prependListener('beforeExit', () => process.exit()));
  });

  await flushOutput();
  await pause(linger);
  if (hasEmptied) await pause(TIME.beforeExit);
  await flushOutput();
  await runLastSteps();
  process.exit();
}

async function flushOutput(): Promise<void> {
  const results = await Promise.all([process.stdout, process.stderr].map(isWritten));
  if (results.every(Boolean)) return;
  process.stderr.write('Exiting with output unwritten: its reader has stopped reading.\n');
  await runLastSteps();
  process.exit(process.exitCode || 1);
}

/** Waits until the stream is flushed. Returns `false` if its reader stops reading. */
async function isWritten(stream: Output): Promise<boolean> {
  const written = new Promise<true>((resolve) =>
    stream.on('error', () => resolve(true)).write('', () => resolve(true)),
  );
  // The stream counts a batch as unwritten until its last byte has gone. Its handle counts bytes.
  const progress = (): string =>
    `${stream.bytesWritten - stream.writableLength} ${stream._handle?.writeQueueSize}`;
  for (let before = ''; before !== progress();) {
    before = progress();
    if (await within(TIME.slow, written)) return true;
  }
  return false;
}

function pause(ms: number): Promise<undefined> {
  return delay(ms, undefined, { ref: false });
}

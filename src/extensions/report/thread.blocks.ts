import { showDuration } from '../../engine/errors/error.text.js';
import { logger } from '../../nest/startup.logger.js';
import { sinceProcessBegan } from './boot.timeline.js';
import { clearInterval, setImmediate, setInterval } from '../../engine/time/real.timers.js';

const SLOW = 5000;
const HEARTBEAT = 250;

/** Names a constructor or a factory that blocked the thread. No timer can do so while it lasts. */
export class ThreadBlocks {
  private freeAt = sinceProcessBegan();
  private blockEndedAt = 0;
  private heartbeat: NodeJS.Timeout | undefined;
  /** The factories that have ended in the turn of a long block. One of them caused it. */
  private suspects: string[] | undefined;

  /** A call has returned, `blockedMs` after it began. */
  onReturn(describe: () => string, blockedMs: number): void {
    this.heartbeat ??= setInterval(() => (this.freeAt = sinceProcessBegan()), HEARTBEAT).unref();
    if (blockedMs < SLOW) return;
    this.freeAt = sinceProcessBegan();
    warn(describe(), blockedMs);
  }

  /** An async factory has ended. Returns how long the thread had been blocked, if that was long. */
  onSettled(describe: () => string, startMs: number): number {
    const blockedMs = sinceProcessBegan() - this.freeAt;
    this.freeAt += blockedMs;
    // One that began after the block, because it injects the culprit, is no suspect.
    if (this.suspects && startMs < this.blockEndedAt) this.suspects.push(describe());
    if (this.suspects || blockedMs < SLOW) return 0;
    this.blockEndedAt = this.freeAt;
    const suspects = (this.suspects = [describe()]);
    setImmediate(() => {
      this.suspects = undefined;
      warn(suspects.slice(0, 3).join(', or '), blockedMs);
    });
    return blockedMs;
  }

  stop(): void {
    clearInterval(this.heartbeat);
  }
}

function warn(who: string, blockedMs: number): void {
  logger.warn(`${who} held the thread for ${showDuration(blockedMs)}.`);
}

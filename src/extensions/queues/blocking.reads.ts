import { wrapMethod } from '../../engine/patch.js';
import { ignore } from '../../engine/tasks/task.result.js';

/** A connection of ioredis. */
export interface Connection {
  readonly isCluster?: boolean;
  on(event: 'ready' | 'close' | 'error', listener: () => void): unknown;
  call(...command: Array<string | number>): Promise<unknown>;
  quit(): Promise<unknown>;
  disconnect(): void;
}

/**
 * The reads in which Bull's slots wait for a job. To pause, Bull sends QUIT, which is stuck behind
 * them, and disconnects after 500 ms. A job that Redis hands out in that instant never arrives, and
 * has to count as stalled first. So this asks Redis to end the reads, until QUIT has its answer.
 * Where Redis refuses, Bull does as it always does.
 */
export class BlockingReads {
  /** A promise, because the pause may begin while the reply is on its way. */
  private clientId: Promise<number> | undefined;

  /** Make it before the first read: a connection that is blocked cannot be asked for its id. */
  constructor(private readonly reader: Connection) {
    // A cluster has an id for each node.
    if (reader.isCluster) return;
    reader.on('ready', () => this.askForId());
    reader.on('close', () => (this.clientId = undefined));
    this.askForId();
  }

  /** The next `quit()` ends the reads through `other`. A later one may follow `other`'s own QUIT. */
  endOnQuit(other: Connection): void {
    const restore = wrapMethod(this.reader, 'quit', (quit) => () => {
      restore?.();
      let isQuitting = true;
      this.unblockWhile(() => isQuitting, other).catch(ignore);
      return quit().finally(() => (isQuitting = false));
    });
  }

  private askForId(): void {
    this.clientId ??= this.reader.call('CLIENT', 'ID').then(Number);
    this.clientId.catch(ignore);
  }

  /** Redis begins the next read only when one has ended, so each takes a round trip. */
  private async unblockWhile(isQuitting: () => boolean, other: Connection): Promise<void> {
    while (isQuitting() && this.clientId) {
      await other.call('CLIENT', 'UNBLOCK', await this.clientId);
    }
  }
}

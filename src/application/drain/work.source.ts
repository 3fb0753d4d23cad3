import { showCount } from '../../engine/errors/error.text.js';
import { logger } from '../../nest/startup.logger.js';

/**
 * When a source is drained. The first three stop in this order, so that callers stop before what
 * they call. `sockets` follow once all other work has ended, and `senders` after Nest's last hooks.
 */
export type Tier = 'requests' | 'messages' | 'jobs' | 'sockets' | 'senders';

/**
 * Anything that brings work into the app. It says how to pause, what is running and how to drop that.
 * `Drain` and `SourceDrain` decide when each of those is used.
 */
export interface WorkSource {
  /** Begins the name of the source's tasks, as "HTTP" does in "HTTP drain". */
  readonly name: string;
  readonly tier: Tier;
  /** Whether there is anything to drain. A drain may run more than once. */
  readonly isOpen: boolean;
  /** Whether it takes work by itself from a queue or a clock, which makes the process a worker. */
  readonly isWorker?: boolean;

  /** Takes no more work, and closes nothing. A source that cannot pause is closed instead. */
  readonly pause?: () => unknown;
  running(): readonly Work[];
  /** Resolves when the other side has what was sent. The drain calls it when nothing is running. */
  flush?(): unknown;
  /** Drops what is running, and waits for nothing. The drain calls it at a timeout or a failure. */
  dropWork?(): void;
  /** Closes the source as Nest would. That is done if it cannot pause, and after a failed start. */
  close?(): unknown;
  /** Undoes `pause`, for an app that is used again after it has closed. */
  resume?(): void;
  /** Shutdown calls this just before Nest closes its adapters. */
  dispose?(): void;

  /**
   * Describes its work, as in "2 requests unanswered". For a count of 0, says what else it waits
   * for.
   */
  summarize(count: number): string;
}

/** One thing that a source is busy with. Its kind decides how long the drain waits for it. */
export interface Work {
  /**
   * - `handler`: the app's code, seen to be running.
   * - `output`: a reply or a stream that is being sent.
   * - `unobservable`: the app may still be working on it, but its end cannot be seen.
   * - `abandoned`: a handler whose client left in mid-response. It may be waiting for that client.
   * - `answered`: a guard or an interceptor that has answered a request, and may never return.
   * - `idle`: a connection with no work, which the source closes by itself.
   * - `library`: not the app's work, such as a health watch.
   */
  readonly kind:
    'handler' | 'output' | 'unobservable' | 'abandoned' | 'answered' | 'idle' | 'library';
  /** A route, a pattern or a job. Work without a name is not counted in the log. */
  readonly name?: string;
  /** How many of the same it stands for. Default: 1. */
  readonly count?: number;
  /** It normally runs inside other work, so the log names it only when that has ended. */
  readonly isNested?: boolean;
  /** When `unobservable` or `answered` work last showed life, by the clock of `node:perf_hooks`. */
  readonly lastSeenAt?: number;
  /** When the drain stops waiting for `abandoned` work, by the same clock. */
  readonly expiresAt?: number;
  /** A sentence for the log, which says how not to wait for it. */
  readonly advice?: string;
  /** The drain calls this when it stops waiting for the work, maybe more than once. */
  readonly onGivenUp?: () => void;
}

/** What a caller is told when a message of theirs cannot be left for another replica. */
export const REFUSAL = { status: 'error', message: 'The service is shutting down.' };

export function warnOfRefusals(count: number): void {
  if (count > 0) logger.warn(`Refused ${showCount(count, 'message')} that came during shutdown.`);
}

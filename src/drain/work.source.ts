import { showCount } from '../errors/error.text.js';
import { logger } from '../report/startup.logger.js';

/**
 * Anything that brings work into the app. The drain takes each source through four moves, in order,
 * and all sources side by side. A move that fails is reported, and the next is still made.
 */
export interface WorkSource {
  /** As in "HTTP drain". */
  readonly name: string;
  /** Whether there is anything to drain. A drain may run more than once. */
  readonly isOpen: boolean;

  /** Whether it takes work by itself from a queue or a clock, which makes the process a worker. */
  readonly isWorker?: boolean;

  /** 1. Takes no more work, and leaves it with whoever can hand it to another replica. */
  stopTaking?(signal: AbortSignal): unknown;
  /** 2. Resolves when the work that was taken has ended. */
  finish?(signal: AbortSignal): unknown;
  /** 3. Resolves when its replies and acknowledgements have gone out. */
  deliver?(signal: AbortSignal): unknown;
  /** 4. Closes in good order. */
  close?(signal: AbortSignal): unknown;
  /** When time is up, in place of the moves that are left. It waits for nobody. */
  cut?(): void;
  /** After the providers' hooks, when Nest closes its adapters. */
  dispose?(): void;

  /** What it is waiting for. */
  remainder(): Remainder;
}

export interface Remainder {
  /** As in "2 requests unanswered". */
  readonly amount: string;
  /** A route, a pattern, a queue or a job for each piece of work. */
  readonly names?: readonly string[];
  /** Sentences that say how not to wait for it. */
  readonly advice?: readonly string[];
}

/** What a caller is told when a message of theirs cannot be left for another replica. */
export const REFUSAL = { status: 'error', message: 'The service is shutting down.' };

export function warnOfRefusals(count: number): void {
  if (count > 0) logger.warn(`Refused ${showCount(count, 'message')} that came during shutdown.`);
}

export function warnOfUnknownVersion(library: string): void {
  logger.warn(
    `This version of ${library} is not one that nestjs-startup knows, so it may take work while the app starts or stops. Upgrade nestjs-startup, or stop it from an intake component.`,
  );
}

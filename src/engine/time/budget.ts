import { TIME } from './timings.js';

/** Timers fire up to about this many milliseconds before the clock agrees. */
const TIMER_SLACK = 2;

/**
 * A timeout that several tasks share, counted from its creation. Tasks that were still waiting
 * behind one that used it all up share a short grace, so that they too can end in order.
 */
export class Budget {
  private readonly end: number;

  constructor(private readonly total: number) {
    this.end = performance.now() + total;
  }

  /** How long a task that begins now may take. */
  get remaining(): number {
    const left = this.end - performance.now();
    // The first tasks get the round figure, which is the one that a log line should show.
    if (left > this.total - TIMER_SLACK) return this.total;
    return left > TIMER_SLACK ? left : Math.max(0, left + Math.min(this.total, TIME.grace));
  }
}

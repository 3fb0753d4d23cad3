import { patch } from '../../engine/patch.js';
import { nextTurn } from '../../engine/time/real.timers.js';
import type { Calls } from './calls.js';
import { runningOf } from './running.calls.js';

const STACK_DEPTH = 200;

/**
 * The calls that await `close()`, and so cannot end before shutdown does. A stack trace says how
 * many of each method's calls those are, and shutdown waits until only that many are left.
 */
export class ClosingCalls {
  private stacks = '';

  async watch(): Promise<void> {
    // After an `await`, the stack lists only the functions that are awaiting this one.
    await nextTurn();
    const restore = patch(Error, 'stackTraceLimit', () => STACK_DEPTH);
    this.stacks += new Error().stack;
    restore?.();
  }

  /** Groups calls by their method, without the methods whose calls all await `close()`. */
  awaitedOf(all: readonly Calls[]): AwaitedCalls[] {
    const byFrame = new Map<string, Calls[]>();
    for (const calls of all) {
      if (!byFrame.get(calls.frame)?.push(calls)) byFrame.set(calls.frame, [calls]);
    }
    return [...byFrame]
      .map(
        ([frame, list]) => new AwaitedCalls(list, () => this.stacks.split(` ${frame} `).length - 1),
      )
      .filter((it) => !it.isOver);
  }
}

/** The calls of one method, some of which may await `close()`, now or later. */
export class AwaitedCalls {
  constructor(
    readonly list: Calls[],
    private readonly countClosers: () => number,
  ) {}

  get count(): number {
    return this.list.reduce((sum, it) => sum + runningOf(it), -this.countClosers());
  }

  /** Looks no further than it must, and drops what has ended, so that it is cheap to ask often. */
  get isOver(): boolean {
    const closers = this.countClosers();
    let running = 0;
    for (let at = this.list.length - 1; at >= 0 && running <= closers; at--) {
      const count = runningOf(this.list[at]);
      if (count === 0) this.list.splice(at, 1);
      running += count;
    }
    return running <= closers;
  }
}

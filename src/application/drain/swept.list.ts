import { performance } from 'node:perf_hooks';
import { setTimeout } from '../../engine/time/real.timers.js';
import { TIME } from '../../engine/time/timings.js';

const SWEEP_BATCH = 100;

/**
 * A list of work whose end gives no signal. It drops each item that `keeps` refuses: on a timer,
 * whenever it has doubled, and before it is read.
 */
export class SweptList<T> {
  private list: T[] = [];
  private sweepsAt = SWEEP_BATCH;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly keeps: (item: T, now: number) => boolean) {}

  /** Lists the items, the oldest first. */
  get items(): readonly T[] {
    this.sweep();
    return this.list;
  }

  add(item: T): void {
    if (this.list.length >= this.sweepsAt) this.sweep();
    this.timer ??= setTimeout(this.onTimer, TIME.sweep).unref();
    this.list.push(item);
  }

  clear(): void {
    this.list = [];
  }

  private readonly onTimer = (): void => {
    if (this.items.length > 0) this.timer!.refresh();
    else this.timer = undefined;
  };

  private sweep(): void {
    const now = performance.now();
    this.list = this.list.filter((it) => this.keeps(it, now));
    this.sweepsAt = this.list.length * 2 + SWEEP_BATCH;
  }
}

import { performance } from 'node:perf_hooks';
import { StartupError } from '../../engine/errors/startup.error.js';
import { logger } from '../../nest/startup.logger.js';
import { delay } from '../../engine/time/real.timers.js';
import { STOPPED_EARLY, type FoundLeak, type Leak } from './leak.js';
import { canListHandles, NodeHandles } from './node.handles.js';
import { walkProviders, type Root } from './provider.walk.js';
import { findStrayTimers, nextAsyncId } from './stray.timers.js';

/** What a search of one app starts from. It is read only when a search begins. */
export interface Holdings {
  readonly roots: readonly Root[];
  /** Objects that the search must not enter, such as Nest's container. */
  readonly blocked: readonly unknown[];
  /** The providers' classes and factories. */
  readonly sources: ReadonlyArray<{ name: string; code: object }>;
}

/** How long `findLeaks` gives a handle to finish closing. */
const CLOSING_TIME = 1000;

const openApps = new Set<WeakRef<LeakFinder>>();

/** Finds what one app has left open. Until it is asked, it only notes a few numbers. */
export class LeakFinder {
  holdings: (() => Holdings) | undefined;
  private readonly self = new WeakRef(this);
  /** By async id. Construction is the first period, and startup the second. */
  private readonly startups = [{ from: nextAsyncId(), to: Infinity }];
  private closedAt = Infinity;

  constructor() {
    for (const it of openApps) if (!it.deref()) openApps.delete(it);
    openApps.add(this.self);
  }

  onStartupBegins(): void {
    if (this.startups.length === 1) this.startups.push({ from: nextAsyncId(), to: Infinity });
  }

  /** Construction is over, or startup is. */
  onPeriodEnds(): void {
    for (const it of this.startups) if (it.to === Infinity) it.to = nextAsyncId();
  }

  onClosed(): void {
    this.onPeriodEnds();
    this.closedAt = nextAsyncId();
    openApps.delete(this.self);
  }

  /** What `findLeaks` returns. */
  async list(): Promise<Leak[]> {
    if (this.closedAt === Infinity)
      throw refusal('The app has not closed.', 'await app.close() first.');
    if (!canListHandles() || !process.features.inspector)
      throw refusal(
        'This runtime cannot list its open handles and timers.',
        'run the test on Node, with its inspector built in.',
      );
    const { found, stoppedEarly } = await this.search(true);
    let left = found;
    for (
      const end = performance.now() + CLOSING_TIME;
      left.length > 0 && performance.now() < end;
    ) {
      await delay(20);
      const handles = new NodeHandles();
      left = left.filter(({ handle }) => handles.keepsProcessAlive(handle));
    }
    if (stoppedEarly) logger.forLater()(STOPPED_EARLY);
    return left.map(({ leak }) => leak);
  }

  /** What another open app can reach as well is still in use, and so is no leak. */
  async search(withStrayTimers: boolean): Promise<{ found: FoundLeak[]; stoppedEarly: boolean }> {
    const handles = new NodeHandles();
    const { roots, blocked, sources } = this.holdings!();
    const { found, stoppedEarly } = walkProviders(roots, blocked, handles);
    if (found.length === 0 && !withStrayTimers) return { found, stoppedEarly };
    const others = [...openApps].flatMap((it) => it.deref() ?? []).filter((it) => it.isRunning);
    const theirs = others.map((it) => it.holdings!());
    const inUse = walkProviders(
      theirs.flatMap((it) => it.roots),
      theirs.flatMap((it) => it.blocked),
      handles,
    ).found;
    const known = new Set(inUse.map(({ handle }) => handle));
    const own = found.filter(({ handle }) => !known.has(handle));
    if (!withStrayTimers) return { found: own, stoppedEarly };
    const sharedCode = new Set(theirs.flatMap((it) => it.sources.map(({ code }) => code)));
    const owner = {
      isInLife: (id: number) => id > this.startups[0].from && id < this.closedAt,
      isInStartup: (id: number) => this.isInStartup(id) && !others.some((it) => it.isInStartup(id)),
      sources: sources.map((it) => ({ ...it, isShared: sharedCode.has(it.code) })),
    };
    for (const { handle } of own) known.add(handle);
    return { found: [...own, ...(await findStrayTimers(owner, known, handles))], stoppedEarly };
  }

  /** Whether the code of one of its providers calls `setInterval`. */
  get mayStartIntervals(): boolean {
    return this.holdings!().sources.some(({ code }) =>
      Function.prototype.toString.call(code).includes('setInterval('),
    );
  }

  /** An app that was only compiled, and never started, may simply have been dropped. */
  get isRunning(): boolean {
    return this.holdings !== undefined && this.startups.length > 1;
  }

  private isInStartup(id: number): boolean {
    return this.startups.some(({ from, to }) => id > from && id < to);
  }
}

function refusal(why: string, fix: string): StartupError {
  return new StartupError('INVALID_STATE', `findLeaks() cannot search. ${why}`, { fix });
}

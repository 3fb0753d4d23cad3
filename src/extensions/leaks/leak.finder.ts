import { performance } from 'node:perf_hooks';
import type { ExtendedApp, Extension, Hooks } from '../../application/extension.js';
import { StartupError } from '../../engine/errors/startup.error.js';
import { delay } from '../../engine/time/real.timers.js';
import { TIME } from '../../engine/time/timings.js';
import type { ComponentRegistry } from '../../features/discovery/component.registry.js';
import { logger } from '../../nest/startup.logger.js';
import { holdingsOf, type Holdings } from './app.holdings.js';
import { canInspect, HeapInspector } from './heap.inspector.js';
import { STOPPED_EARLY, type Extras, type Leak, type Search } from './leak.js';
import { warnOfLeaksLater } from './leak.warning.js';
import { asyncIdOf, canListHandles, nextAsyncId, NodeHandles } from './node.handles.js';
import { walkProviders } from './provider.walk.js';
import { findStrayTimers } from './stray.timers.js';

export const LEAKS: Extension = {
  name: 'leaks',
  loss: 'what keeps a closed app alive may not be named',
  attach: (app) => new LeakFinder(app),
};

const openApps = new Set<WeakRef<LeakFinder>>();

/** Finds what one app has left open. Until it is asked, it only notes a few numbers. */
export class LeakFinder implements Hooks {
  private registry: ComponentRegistry | undefined;
  private readonly self = new WeakRef(this);
  /** By async id. The first is construction, and the second startup. */
  private readonly startups = [{ from: nextAsyncId(), to: Infinity }];
  private closedAt = Infinity;

  constructor(readonly app: ExtendedApp) {
    for (const it of openApps) if (!it.deref()) openApps.delete(it);
    openApps.add(this.self);
  }

  onOptions(_settings: unknown, _environment: unknown, registry: ComponentRegistry): void {
    this.registry = registry;
  }

  onConstructed(): void {
    this.markEnd();
  }

  onStarting(): void {
    this.startups.push({ from: nextAsyncId(), to: Infinity });
  }

  onReady(): void {
    this.markEnd();
  }

  onReleased(): void {
    this.closedAt = this.markEnd();
    openApps.delete(this.self);
    warnOfLeaksLater(this);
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
    if (!canInspect()) {
      const why = "Node's permission model keeps it from using the inspector.";
      throw refusal(why, 'run the test without --permission.');
    }
    // A client that has just been made opens its socket only a moment later.
    await delay(0);
    const search = await searchForWhatStaysOpen(() => this.search({ strayTimers: true }));
    if (search.stoppedEarly) logger.forLater()(STOPPED_EARLY);
    return search.found.map(({ leak }) => leak);
  }

  search(extras: Extras): Search {
    const inspector = new HeapInspector();
    try {
      return this.searchWith(extras, new NodeHandles(), inspector);
    } finally {
      inspector.close();
    }
  }

  /** What another open app can reach as well is still in use, and so is no leak. */
  private searchWith(extras: Extras, handles: NodeHandles, inspector: HeapInspector): Search {
    const { roots, blocked, sources } = this.holdings();
    const { found, stoppedEarly } = walkProviders(roots, blocked, handles, inspector);
    const others = [...openApps].flatMap((it) => it.deref() ?? []).filter((it) => it.isRunning);
    const theirs = found.length > 0 || extras.strayTimers ? others.map((it) => it.holdings()) : [];
    const inUse = walkProviders(
      theirs.flatMap((it) => it.roots),
      theirs.flatMap((it) => it.blocked),
      handles,
      inspector,
    ).found;
    const known = new Set(inUse.map(({ handle }) => handle));
    const own = found.filter(({ handle }) => !known.has(handle));
    for (const { handle } of own) known.add(handle);
    const isInLife = (id: number): boolean => id > this.startups[0].from && id < this.closedAt;
    for (const handle of extras.untraced ? handles.sockets : []) {
      if (known.has(handle) || !isInLife(asyncIdOf(handle))) continue;
      const leak = { kind: handles.kindOf(handle)!, address: handles.addressOf(handle) };
      own.push({ handle, leak, holder: 'Not traced to a provider' });
    }
    if (!extras.strayTimers) return { found: own, stoppedEarly };
    const sharedCode = new Set(theirs.flatMap((it) => it.sources.map(({ code }) => code)));
    const owner = {
      isAfterBirth: (id: number) => id > this.startups[0].from,
      isInStartup: (id: number) => this.isInStartup(id) && !others.some((it) => it.isInStartup(id)),
      sources: sources.map((it) => ({ ...it, isShared: sharedCode.has(it.code) })),
    };
    return { found: [...own, ...findStrayTimers(owner, known, handles, inspector)], stoppedEarly };
  }

  /** Whether another app is open, or is being built. */
  get hasOpenSiblings(): boolean {
    return [...openApps].some((it) => it.deref());
  }

  private markEnd(): number {
    const id = nextAsyncId();
    for (const it of this.startups) it.to = Math.min(it.to, id);
    return id;
  }

  private holdings(): Holdings {
    return holdingsOf(this.app, this.registry?.all ?? []);
  }

  /** An app that was only compiled, and never started, may simply have been dropped. */
  get isRunning(): boolean {
    return this.startups.length > 1;
  }

  private isInStartup(id: number): boolean {
    return this.startups.some(({ from, to }) => id > from && id < to);
  }
}

/** Leaves out what closes soon. A search blocks the thread, so its time does not count as waiting. */
async function searchForWhatStaysOpen(search: () => Search): Promise<Search> {
  const first = search();
  if ((await countStillOpen(first)) === first.found.length) return first;
  // A poller's timer, or a reconnecting client's socket, ends only for another to take its place.
  const second = search();
  if (second.found.length === 0) return second;
  // A chain of timers may yet end by itself.
  await delay(TIME.handlesClose);
  return search();
}

/** Waits a short while for the handles that were found to close. */
async function countStillOpen({ found }: Search): Promise<number> {
  const giveUpAt = performance.now() + TIME.handlesClose;
  let open = found;
  while (open.length > 0 && performance.now() < giveUpAt) {
    await delay(20);
    const handles = new NodeHandles();
    open = open.filter(({ handle }) => handles.keepsProcessAlive(handle));
  }
  return open.length;
}

function refusal(why: string, fix: string): StartupError {
  return new StartupError('INVALID_STATE', `findLeaks() cannot search. ${why}`, { fix });
}

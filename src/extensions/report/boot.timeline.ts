import { performance } from 'node:perf_hooks';
import { isUnderTest } from '../../nest/test.runner.js';
import { preloadState } from '../preload/preload.state.js';

/** An app that is made later than this after the one before it is no part of the same boot. */
const SAME_BOOT_MS = 10_000;

/**
 * The whole boot, in milliseconds since the process began.
 *
 * @example
 * const [slowest] = startup.report().boot.packages ?? [];
 */
export interface BootReport {
  /** Until ready or failure. An app that follows a real one in the same process counts from its own scan. */
  durationMs: number;
  /** They follow one another, and add up to `durationMs`. */
  phases: { name: string; startMs: number; durationMs: number }[];
  /** Each constructor or factory that took 1 ms or more: its own time, not its wait for others. */
  providers: { name: string; module: string; startMs: number; durationMs: number }[];
  /**
   * Loading time, slowest first. Only with `nestjs-startup/register` and `startup.report`.
   * `importedBy` is the app's file that first led to the package, and then the packages in between.
   * `importers` counts the app's files, and the other packages, that import it.
   */
  packages?: {
    name: string;
    durationMs: number;
    importedBy?: string[];
    importers?: { files: number; packages: number };
  }[];
}

export const PHASES = [
  'starting Node',
  'loading modules',
  'earlier apps',
  'scanning',
  'constructing',
  'set-up',
  'routes and middleware',
  'startup tasks',
] as const;

export type BootPhase = (typeof PHASES)[number];

/** The start of the process's boot. It is handed on from each throw-away app to the next. */
let processBoot:
  { firstScanAt: number; packages: BootReport['packages']; latest: BootTimeline } | undefined;

/** When each phase of one app's boot began. */
export class BootTimeline {
  private readonly starts: Array<{ name: BootPhase; startMs: number }> = [];
  private readonly providers: BootReport['providers'] = [];
  private readonly packages: BootReport['packages'];
  private endMs: number | undefined;

  /** Whether it is running, or has listened. */
  private isRealApp = false;
  private activeAt = performance.now();

  constructor(scanBeganAt = performance.now()) {
    const earlier = processBoot?.latest;
    processBoot ??= {
      firstScanAt: scanBeganAt,
      packages: preloadState()?.recorder?.finish(scanBeganAt),
      latest: this,
    };
    if (!earlier || earlier.isThrownAwayAt(scanBeganAt)) {
      const loadingBeganAt = Math.max(0, performance.nodeTiming?.bootstrapComplete ?? 0);
      this.enter('starting Node', 0);
      this.enter('loading modules', loadingBeganAt);
      if (earlier) this.enter('earlier apps', processBoot.firstScanAt);
      this.packages = processBoot.packages;
      processBoot.latest = this;
    }
    this.enter('scanning', scanBeganAt);
  }

  /** Does nothing if the boot is that far already. */
  enter(name: BootPhase, startMs = performance.now()): void {
    const last = this.starts.at(-1);
    if (this.endMs !== undefined || (last && PHASES.indexOf(last.name) >= PHASES.indexOf(name)))
      return;
    this.starts.push({ name, startMs });
    this.activeAt = startMs;
  }

  addProvider(provider: BootReport['providers'][number]): void {
    this.providers.push(provider);
  }

  /** An app that is closed without having listened was probably made only to read its settings. */
  finish(isRealApp: boolean): void {
    this.activeAt = performance.now();
    this.endMs ??= this.activeAt;
    this.isRealApp = isRealApp;
  }

  isThrownAwayAt(time: number): boolean {
    return !this.isRealApp && !isUnderTest() && time - this.activeAt < SAME_BOOT_MS;
  }

  report(): BootReport {
    const { starts, endMs = performance.now(), packages } = this;
    return {
      durationMs: endMs - starts[0].startMs,
      phases: starts.map(({ name, startMs }, index) => ({
        name,
        startMs,
        durationMs: (starts[index + 1]?.startMs ?? endMs) - startMs,
      })),
      providers: this.providers.map((it) => ({ ...it })).sort((a, b) => a.startMs - b.startMs),
      ...(packages && { packages: packages.map((it) => ({ ...it })) }),
    };
  }
}

import { writeFile } from 'node:fs/promises';
import type { SwitchedOff } from '../../features/discovery/declaration.reader.js';
import type { Environment } from '../../features/environment/environment.js';
import { messageOf, redact, showCount, showDuration } from '../../engine/errors/error.text.js';
import { logger } from '../../nest/startup.logger.js';
import type { TaskRecord, TaskReport } from '../../engine/tasks/task.record.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';
import type { BootReport, BootTimeline } from './boot.timeline.js';
import { labelsFor } from './report.labels.js';
import { waterfallPage } from './waterfall.page.js';

/**
 * Where the time went.
 *
 * @example
 * const { durationMs, criticalPath } = app.get(StartupService).report();
 */
export interface StartupReport {
  /** From the call of `init()` or `listen()` until ready or failure; so far, if neither has come. */
  durationMs: number;
  /** The whole boot, from when the process began. */
  boot: BootReport;
  /** The chain of tasks, each waiting for the one before, that decided how long startup took. */
  criticalPath: string[];
  /** Those that have ended, shutdown's too, in the order that they began. */
  tasks: TaskReport[];
}

const SLOWEST = 3;

/** Turns the runner's records into the report, its file, and the line at ready. */
export class StartupReporter {
  private switchedOff = 0;
  private hasBegun = false;
  private end: { at: number; last: TaskRecord | undefined } | undefined;
  private writing = Promise.resolve();

  constructor(
    private readonly runner: TaskRunner,
    private readonly boot: BootTimeline,
    private readonly environment: Environment,
    /** What `parallelNestHooks` would save, in milliseconds. */
    private readonly saving: () => number,
  ) {}

  begin(): void {
    if (!this.hasBegun) this.runner.startClock();
    this.hasBegun = true;
    this.boot.enter('routes and middleware');
  }

  /** Startup is over, one way or another. */
  finish(): void {
    this.boot.finish();
    if (this.end || !this.hasBegun) return;
    this.end = { at: this.runner.now(), last: this.runner.latest };
    this.runner.boundRecords();
  }

  skip(switchedOff: readonly SwitchedOff[]): void {
    this.switchedOff += switchedOff.length;
    for (const { name, stage } of switchedOff) {
      const times = { startMs: this.runner.now(), durationMs: 0, attempts: 0 };
      this.runner.keep({
        name: redact(name),
        stage,
        status: 'skipped',
        ...times,
        error: undefined,
        after: undefined,
      });
    }
  }

  report(): StartupReport {
    return {
      durationMs: this.durationMs,
      boot: this.boot.report(),
      criticalPath: this.criticalPath.map(({ name }) => name),
      tasks: this.ended.map(({ name, stage, status, startMs, durationMs, attempts }) => ({
        name,
        stage,
        status: status!,
        startMs,
        durationMs,
        attempts,
      })),
    };
  }

  logReady(): void {
    const { durationMs, phases, providers } = this.boot.report();
    const parts = longest(phases).map((it) => `${it.name} ${showDuration(it.durationMs)}`);
    const entries = [...providers, ...this.ended];
    const labelOf = labelsFor(entries);
    const slowest = longest(entries).map((it) => `${labelOf(it)} (${showDuration(it.durationMs)})`);
    const details = slowest.length > 0 ? ` Slowest: ${slowest.join(', ')}.` : '';
    const profiles = this.environment.getActiveProfiles().join(', ') || 'none';
    const off =
      this.switchedOff > 0
        ? ` Switched off: ${showCount(this.switchedOff, 'callback')} (active profiles: ${profiles}).`
        : '';
    logger.log(
      `Ready in ${showDuration(durationMs)}${parts.length > 0 ? ` (${parts.join(', ')})` : ''}.${details}${off}`,
    );
  }

  /** Writes the file that `--startup.report` names, if it names one. Never rejects. */
  write(): Promise<void> {
    const path = this.environment.getProperty('startup.report')?.trim();
    if (path === undefined || !this.hasBegun) return this.writing;
    return (this.writing = this.writing
      .then(() => writeFile(path, this.render(path)))
      .catch((error: unknown) =>
        logger.warn(`The startup report was not written: ${messageOf(error)}`),
      ));
  }

  private render(path: string): string {
    if (/\.json$/i.test(path)) return `${JSON.stringify(this.report(), null, 2)}\n`;
    if (/\.html?$/i.test(path))
      return waterfallPage(
        this.ended,
        this.criticalPath,
        this.durationMs,
        this.boot.report(),
        this.saving(),
      );
    throw new Error('name a file that ends in .html or .json, as in --startup.report=boot.html');
  }

  private get durationMs(): number {
    return this.end?.at ?? (this.hasBegun ? this.runner.now() : 0);
  }

  private get ended(): TaskRecord[] {
    return this.runner.records.filter(({ status }) => status !== undefined);
  }

  private get criticalPath(): TaskRecord[] {
    const path: TaskRecord[] = [];
    for (let at = this.end ? this.end.last : this.runner.latest; at; at = at.after) path.push(at);
    return path.reverse();
  }
}

function longest<T extends { durationMs: number }>(entries: readonly T[]): T[] {
  return entries
    .filter(({ durationMs }) => durationMs >= 1)
    .sort((a, b) => b.durationMs - a.durationMs)
    .slice(0, SLOWEST);
}

import { writeFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { Construction, ExtendedApp, Extension, Hooks } from '../../application/extension.js';
import type { StartupSettings } from '../../application/startup.options.js';
import { messageOf, showCount, showDuration } from '../../engine/errors/error.text.js';
import type { TaskRecord, TaskReport } from '../../engine/tasks/task.record.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';
import type { ComponentRegistry } from '../../features/discovery/component.registry.js';
import { Environment } from '../../features/environment/environment.js';
import { logger } from '../../nest/startup.logger.js';
import { BootTimeline, type BootReport } from './boot.timeline.js';
import { ConstructionTimer } from './construction.timer.js';
import { parallelSaving } from './parallel.saving.js';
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

export const REPORT: Extension = {
  name: 'report',
  loss: 'the ready line and the startup report may be missing or wrong',
  attach: (app) => new StartupReporter(app),
};

/** Times the boot, and turns the runner's records into the report, its file, and the line at ready. */
export class StartupReporter implements Hooks {
  readonly boot: BootTimeline;
  private readonly runner: TaskRunner;
  private readonly constructions: ConstructionTimer;
  private environment = new Environment();
  private registry!: ComponentRegistry;
  private canOverlapMore = false;
  private writing = Promise.resolve();
  private isWritten = false;

  constructor(private readonly app: ExtendedApp) {
    this.runner = app.runner;
    this.boot = new BootTimeline(app.scanBeganAt);
    this.boot.enter('constructing');
    this.constructions = new ConstructionTimer(this.boot, app.ownModule);
  }

  onConstruct(construction: Construction): Promise<void> | void {
    return this.constructions.time(construction);
  }

  onOptions(
    settings: StartupSettings,
    environment: Environment,
    registry: ComponentRegistry,
  ): void {
    this.environment = environment;
    this.registry = registry;
    this.canOverlapMore = !settings.parallelNestHooks && !settings.concurrency;
  }

  onConstructed(): void {
    this.constructions.stop();
    this.boot.enter('set-up');
  }

  onStarting(): void {
    this.boot.enter('routes and middleware');
  }

  onInitializing(): void {
    this.boot.enter('startup tasks');
  }

  onReady(): Promise<void> {
    this.boot.finish(true);
    this.logReady();
    return this.write();
  }

  onEnding(): void {
    this.constructions.stop();
    this.boot.finish(this.app.host.httpServers.some((it) => it.listening));
  }

  onReleased(): Promise<void> {
    return this.write();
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

  private logReady(): void {
    const { durationMs, phases, providers } = this.boot.report();
    const parts = longest(phases).map((it) => `${it.name} ${showDuration(it.durationMs)}`);
    const entries = [...providers, ...this.ended];
    const labelOf = labelsFor(entries);
    const slowest = longest(entries).map((it) => `${labelOf(it)} (${showDuration(it.durationMs)})`);
    const details = slowest.length > 0 ? ` Slowest: ${slowest.join(', ')}.` : '';
    const profiles = this.environment.getActiveProfiles().join(', ') || 'none';
    const switchedOff = this.ended.filter(({ attempts }) => attempts === 0).length;
    const off =
      switchedOff > 0
        ? ` Switched off: ${showCount(switchedOff, 'callback')} (active profiles: ${profiles}).`
        : '';
    logger.log(
      `Ready in ${showDuration(durationMs)}${parts.length > 0 ? ` (${parts.join(', ')})` : ''}.${details}${off}`,
    );
  }

  /** Writes the file that `--startup.report` names, if it names one. Never rejects. */
  private write(): Promise<void> {
    const path = this.environment.getProperty('startup.report')?.trim();
    if (path === undefined || !this.runner.startup) return this.writing;
    return (this.writing = this.writing
      .then(() => writeFile(path, this.render(path)))
      .then(() => {
        if (!this.isWritten) logger.log(`The startup report is in ${resolve(path)}`);
        this.isWritten = true;
      })
      .catch((error: unknown) =>
        logger.warn(`The startup report was not written: ${messageOf(error)}`),
      ));
  }

  private render(path: string): string {
    if (/\.json$/i.test(path)) return `${JSON.stringify(this.report(), null, 2)}\n`;
    if (!/\.html?$/i.test(path))
      throw new Error('name a file that ends in .html or .json, as in --startup.report=boot.html');
    const { all } = this.registry;
    return waterfallPage(this.ended, this.criticalPath, this.durationMs, this.boot.report(), {
      parallelSaving: this.canOverlapMore ? parallelSaving(this.runner.records, all) : 0,
      components: all.filter((it) => it.providers[0]?.module.metatype !== this.app.ownModule),
    });
  }

  private get durationMs(): number {
    return this.runner.startup ? (this.runner.startup.endedAt ?? this.runner.now()) : 0;
  }

  private get ended(): TaskRecord[] {
    return this.runner.records.filter(({ status }) => status !== undefined);
  }

  private get criticalPath(): TaskRecord[] {
    const path: TaskRecord[] = [];
    for (let at = this.runner.latest; at; at = at.after) path.push(at);
    return path.reverse();
  }
}

function longest<T extends { durationMs: number }>(entries: readonly T[]): T[] {
  return entries
    .filter(({ durationMs }) => durationMs >= 1)
    .sort((a, b) => b.durationMs - a.durationMs)
    .slice(0, SLOWEST);
}

import { Logger } from '@nestjs/common';
import { setImmediate } from 'node:timers';
import type { ApplicationDriver } from '../nest/application.interceptor.js';
import { planTogether } from '../tasks/graph.planner.js';
import type { Task } from '../tasks/task.js';
import { deferred, onlyOnce, untilAborted } from '../tasks/task.result.js';
import type { ApplicationParts } from './application.wiring.js';
import type { StateName } from './application.state.js';
import { appClosed, startupCancelled, startupTimedOut } from './interruption.errors.js';
import { LazyLoader } from '../lazy/lazy.loader.js';
import { ManualControl } from './manual.control.js';
import { warnAfterListen, warnBeforeInit } from '../startup/setup.warnings.js';
import { ShutdownSequence } from '../shutdown/shutdown.sequence.js';
import { StageExecutor, type Stage } from '../startup/stage.executor.js';
import { startupSequence, type StartupSequence } from '../startup/startup.sequence.js';
import { TeardownQueue } from './teardown.queue.js';

/** Drives one app through the two sequences, and decides what happens when they cross. */
export class ApplicationOrchestrator implements ApplicationDriver {
  readonly sequence: StartupSequence;
  readonly executor: StageExecutor;
  readonly lazy: LazyLoader;
  readonly manual: ManualControl;
  readonly teardown: TeardownQueue;
  readonly closed = deferred();
  private readonly shutdown: ShutdownSequence;

  constructor(readonly parts: ApplicationParts) {
    const { runner, registry, initialization, vetter, reporter, bus, host, state } = parts;
    const executorOf = (activity: string, halt: AbortSignal): StageExecutor =>
      new StageExecutor(runner, registry.reader.kinds, parts.settings.concurrency, activity, halt);
    const shutdown = (this.shutdown = new ShutdownSequence(parts));
    const control = { registry, initialization, state, shutdown };
    this.sequence = startupSequence(parts);
    this.executor = executorOf('Startup', state.ending);
    this.lazy = new LazyLoader({
      ...control,
      runner,
      listeners: bus.table,
      executor: executorOf('Loading', state.freeze),
      vet: (components) => reporter.skip(vetter.vet(components)),
    });
    this.manual = new ManualControl({
      ...control,
      executor: executorOf('start()', state.ending),
      publish: (Event) => bus.publishEvent(new Event(host.application)),
    });
    this.teardown = new TeardownQueue(runner, state, shutdown, parts.settings.shutdown.timeout);
  }

  async init(initNest: () => Promise<unknown>, canListen: boolean): Promise<void> {
    const { owner, host, sources, settings } = this.parts;
    if (owner?.holdsInit) return;
    await this.attempt(async () => {
      // Only here: it is for tests, and would slow every request of an app that just listens.
      host.onInjectedRequest(sources.http.handle);
      await initNest();
      if (!canListen || settings.readyOn === 'auto') await this.becomeReady();
    });
  }

  listen(initNest: () => Promise<unknown>, listenNest: () => Promise<unknown>): Promise<void> {
    const { host, sources, state } = this.parts;
    const open: Task = { name: 'listen', stage: 'listen', native: true, run: listenNest };
    return this.attempt(async () => {
      await initNest();
      await this.run([{ plan: () => planTogether([open]) }]);
      sources.watchServers();
      await this.run(this.sequence.listening);
      await this.becomeReady();
      warnAfterListen(host, state.ending);
    });
  }

  readonly initialize = onlyOnce(() =>
    this.attempt(async () => {
      const { environment, probes, host, sources, registry, vetter, reporter, boot } = this.parts;
      boot.enter('startup tasks');
      warnBeforeInit(environment, probes, host);
      reporter.skip(vetter.vet(registry.all));
      sources.watchServers();
      await this.run(this.sequence.initialize);
      this.manual.isAllowed = true;
    }),
  );

  readonly bootstrap = onlyOnce(() => this.attempt(() => this.run(this.sequence.bootstrap)));

  readonly destroy = onlyOnce(() => {
    const { state, runner } = this.parts;
    if (state.is('ready')) this.end('closing', appClosed());
    else this.end(state.is('created') ? 'discarded' : 'cancelled', startupCancelled(runner.work));
    return this.teardown.close();
  });

  readonly beforeShutdown = onlyOnce((signal?: string) =>
    this.shutdown.callHook('beforeApplicationShutdown', signal),
  );

  dispose(disposeNest: () => Promise<unknown>): Promise<void> {
    return this.shutdown.dispose(disposeNest);
  }

  readonly afterShutdown = onlyOnce(async (signal?: string) => {
    await this.shutdown.callHook('onApplicationShutdown', signal);
    await this.teardown.idle;
    await this.teardown.release();
    // After a signal Nest ends the process next. A cancelled listen() must not crash it first.
    if (signal) setImmediate(this.closed.resolve);
    else this.closed.resolve();
  });

  /** All of `close()`, for providers that Nest never got to make an app of. */
  async closeUnbuilt(signal: string | undefined): Promise<void> {
    await this.destroy();
    await this.beforeShutdown(signal);
    await this.afterShutdown(signal);
  }

  private async run(stages: readonly Stage[]): Promise<void> {
    for (const stage of stages) {
      if (this.lazy.isBusy) await this.lazy.idle();
      this.lazy.reached.push(stage);
      await this.executor.run(stage, this.lazy.standing);
    }
  }

  private readonly becomeReady = onlyOnce(async () => {
    const { state, reporter, ready } = this.parts;
    await this.run(this.sequence.ready);
    if (!state.moveTo('ready')) throw state.reason;
    reporter.finish();
    reporter.logReady();
    for (const observer of this.parts.observers) observer.onReady?.();
    const background = this.run(this.sequence.background);
    ready.resolve();
    await Promise.all([background, reporter.write()]);
  });

  /** Runs a part of startup. If it fails or is overtaken, rejects only when all is undone. */
  private async attempt(work: () => Promise<void>): Promise<void> {
    const { state, settings, runner, reporter } = this.parts;
    if (state.is('closing', 'drained')) throw state.reason;
    state.moveTo('starting');
    reporter.begin();
    const isStarting = state.is('starting');
    const { timeout } = settings;
    const timer =
      isStarting && timeout !== undefined
        ? setTimeout(() => this.timeOut(timeout), Math.max(0, timeout - runner.now()))
        : undefined;
    try {
      state.ending.throwIfAborted();
      await untilAborted(work(), state.ending);
    } catch (error) {
      // Closed right after ready: this call had done its job.
      if (isStarting && state.is('closing', 'drained')) return;
      this.fail(error);
      await (state.is('failed') ? this.teardown.idle : this.closed.promise);
      throw state.reason;
    } finally {
      clearTimeout(timer);
    }
  }

  private timeOut(timeout: number): void {
    const { state, runner } = this.parts;
    if (!state.is('starting')) return;
    const running = runner.work.filter(({ task }) => task.stage !== 'background');
    this.fail(startupTimedOut(timeout, running), () => running.forEach((run) => run.cut(timeout)));
  }

  /** Fails startup and begins to undo it, unless the app is ending already. */
  fail(error: unknown, beforeCancelling?: () => void): void {
    if (this.end('failed', error, beforeCancelling)) this.teardown.rollBack();
  }

  /** Gives `false` if the app is ending already. */
  private end(next: StateName, reason: unknown, beforeCancelling?: () => void): boolean {
    const { state, reporter, ready, runner } = this.parts;
    if (!state.moveTo(next, reason)) return false;
    beforeCancelling?.();
    reporter.finish();
    const failure = next === 'failed' ? { error: reason } : undefined;
    for (const observer of this.parts.observers) observer.onEnding?.(failure);
    // Whatever `bufferLogs` has kept would otherwise go down with the process.
    Logger.flush();
    ready.reject(reason);
    if (state.freeze.aborted) runner.abort();
    return true;
  }
}

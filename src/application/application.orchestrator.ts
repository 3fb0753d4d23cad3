import { Logger } from '@nestjs/common';
import { planHookAgain } from '../features/initialization/nest-hook.planner.js';
import type { LazyLoader } from './lazy.loader.js';
import { isPreloaded, saveCaches } from '../extensions/preload/boot.caches.js';
import type { ApplicationDriver } from '../nest/application.overrides.js';
import type { StartupSettings } from './startup.options.js';
import type { ApplicationObserver } from '../extensions/report/application.channel.js';
import type { StartupReporter } from '../extensions/report/startup.reporter.js';
import type { ShutdownSequence } from './shutdown/shutdown.sequence.js';
import type { Stage, StageExecutor } from './startup/stage.executor.js';
import type { StartupSequence } from './startup/startup.sequence.js';
import { planTogether } from '../engine/graph/graph.planner.js';
import { setImmediate } from '../engine/time/real.timers.js';
import type { Task } from '../engine/tasks/task.js';
import { deferred, onlyOnce, untilAborted, type Deferred } from '../engine/tasks/task.result.js';
import type { TaskRunner } from '../engine/tasks/task.runner.js';
import type { ApplicationState, StateName } from './application.state.js';
import { appClosed, startupCancelled, startupTimedOut } from './interruption.errors.js';
import type { RunMode } from './run.mode.js';
import type { TeardownQueue } from './teardown.queue.js';

interface Uses {
  readonly settings: Pick<StartupSettings, 'readyOn' | 'timeout'>;
  readonly mode: Pick<RunMode, 'skipsInit'>;
  readonly state: ApplicationState;
  readonly runner: TaskRunner;
  readonly startup: StartupSequence;
  readonly executor: StageExecutor;
  readonly lazy: LazyLoader;
  readonly shutdown: ShutdownSequence;
  readonly teardown: TeardownQueue;
  readonly reporter: StartupReporter;
  readonly observers: readonly ApplicationObserver[];
  readonly ready: Deferred;
  /** Called when startup or shutdown begins. */
  onStartOrEnd(): void;
  onInitialized(): void;
}

/** Runs one app's startup and shutdown, and handles a failure or a `close()` during startup. */
export class ApplicationOrchestrator implements ApplicationDriver {
  readonly closed = deferred();

  constructor(private readonly uses: Uses) {}

  get ending(): ApplicationDriver['ending'] {
    const { state, teardown } = this.uses;
    if (!state.ending.aborted) return undefined;
    const hasFailed = state.is('failed');
    return {
      hasFailed,
      isDone: teardown.isReleased,
      done: hasFailed ? teardown.idle! : this.closed.promise,
    };
  }

  async init(initNest: () => Promise<unknown>, canListen: boolean): Promise<void> {
    const { mode, startup, settings } = this.uses;
    if (mode.skipsInit) return;
    await this.attempt(async () => {
      startup.beforeNestInit();
      await initNest();
      if (!canListen || settings.readyOn === 'auto') await this.becomeReady();
      else startup.onAwaitingListen();
    });
  }

  listen(initNest: () => Promise<unknown>, listenNest: () => Promise<unknown>): Promise<void> {
    const { startup, state } = this.uses;
    const open: Task = { name: 'listen', stage: 'listen', rethrowsAsIs: true, run: listenNest };
    return this.attempt(async () => {
      await initNest();
      await this.run([{ plan: () => planTogether([open]) }]);
      startup.onPortOpen();
      await this.run(startup.listening);
      await this.becomeReady();
      startup.afterListen(state.ending);
    });
  }

  readonly initialize = onlyOnce(() =>
    this.attempt(async () => {
      this.uses.startup.beforeInitialize();
      await this.run(this.uses.startup.initialize);
      this.uses.onInitialized();
    }),
  );

  readonly bootstrap = onlyOnce(() => this.attempt(() => this.run(this.uses.startup.bootstrap)));

  repeat(hook: 'onModuleInit' | 'onApplicationBootstrap'): Promise<void> {
    return this.uses.executor.run(
      { plan: (all) => planHookAgain(all, hook) },
      this.uses.lazy.active,
    );
  }

  readonly destroy = onlyOnce(() => {
    const { state, runner } = this.uses;
    if (state.is('ready')) this.end('closing', appClosed());
    else this.end(state.is('created') ? 'discarded' : 'cancelled', startupCancelled(runner.work));
    return this.uses.teardown.close();
  });

  readonly beforeShutdown = onlyOnce((signal?: string) =>
    this.uses.shutdown.callHook('beforeApplicationShutdown', signal),
  );

  dispose(disposeNest: () => Promise<unknown>): Promise<void> {
    return this.uses.shutdown.dispose(disposeNest);
  }

  readonly afterShutdown = onlyOnce(async (signal?: string) => {
    await this.uses.shutdown.callHook('onApplicationShutdown', signal);
    await this.uses.teardown.idle;
    await this.uses.teardown.release(signal);
    // After a signal Nest ends the process next. A cancelled listen() must not crash it first.
    if (signal) setImmediate(this.closed.resolve);
    else this.closed.resolve();
  });

  /** Does what `close()` would, when Nest has constructed some providers but made no app. */
  async closeUnbuilt(signal: string | undefined): Promise<void> {
    await this.destroy();
    await this.beforeShutdown(signal);
    await this.afterShutdown(signal);
  }

  private async run(stages: readonly Stage[]): Promise<void> {
    for (const stage of stages) {
      if (this.uses.lazy.isBusy) await this.uses.lazy.idle();
      this.uses.lazy.reached.push(stage);
      await this.uses.executor.run(stage, this.uses.lazy.active);
    }
  }

  private readonly becomeReady = onlyOnce(async () => {
    const { state, reporter, ready } = this.uses;
    await this.run(this.uses.startup.ready);
    if (!state.moveTo('ready')) throw state.reason;
    reporter.finish();
    reporter.logReady();
    for (const observer of this.uses.observers) observer.onReady?.();
    const background = this.run(this.uses.startup.background);
    ready.resolve();
    if (isPreloaded()) setImmediate(saveCaches);
    await Promise.all([background, reporter.write()]);
  });

  /** Runs a part of startup. If that fails or `close()` interrupts it, rejects once all is undone. */
  private async attempt(work: () => Promise<void>): Promise<void> {
    const { state, settings, runner, reporter } = this.uses;
    if (state.is('closing', 'drained')) throw state.reason;
    state.moveTo('starting');
    this.uses.onStartOrEnd();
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
      // The app was closed just after it became ready, so this call has succeeded.
      if (isStarting && state.is('closing', 'drained')) return;
      await this.failAndUndo(error);
      throw state.reason;
    } finally {
      clearTimeout(timer);
    }
  }

  private timeOut(timeout: number): void {
    const { state, runner } = this.uses;
    if (!state.is('starting')) return;
    const running = runner.work.filter(({ task }) => task.stage !== 'background');
    this.fail(startupTimedOut(timeout, running), () => running.forEach((run) => run.cut(timeout)));
  }

  /** Fails startup and begins to undo it, unless the app is ending already. */
  fail(error: unknown, beforeCancelling?: () => void): void {
    if (this.end('failed', error, beforeCancelling)) this.uses.teardown.rollBack();
  }

  /** Like `fail`, and resolves when the rollback is over, or the `close()` that came first. */
  async failAndUndo(error: unknown): Promise<void> {
    this.fail(error);
    await (this.uses.state.is('failed') ? this.uses.teardown.idle : this.closed.promise);
  }

  /** Returns `false` if the app is ending already. */
  private end(next: StateName, reason: unknown, beforeCancelling?: () => void): boolean {
    const { state, reporter, ready, runner } = this.uses;
    if (!state.moveTo(next, reason)) return false;
    this.uses.onStartOrEnd();
    beforeCancelling?.();
    reporter.finish();
    const failure = next === 'failed' ? { error: reason } : undefined;
    for (const observer of this.uses.observers) observer.onEnding?.(failure);
    // Whatever `bufferLogs` has kept would otherwise go down with the process.
    Logger.flush();
    ready.reject(reason);
    if (state.startsEnded.aborted) runner.abort();
    return true;
  }
}

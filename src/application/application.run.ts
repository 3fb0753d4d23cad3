import { planTogether } from '../engine/graph/graph.planner.js';
import { internalTask, type Task } from '../engine/tasks/task.js';
import { deferred, onlyOnce, untilAborted } from '../engine/tasks/task.result.js';
import { planHookAgain } from '../features/initialization/nest-hook.planner.js';
import { configuredAsync } from '../nest/nest.container.js';
import type { NestHost, NestInternals } from '../nest/nest.host.js';
import { logger } from '../nest/startup.logger.js';
import type { Parts } from './application.parts.js';
import type { StateName } from './application.state.js';
import { appClosed, startupCancelled, startupTimedOut } from './interruption.errors.js';
import { LazyLoader } from './lazy.loader.js';
import { ManualControl } from './manual.control.js';
import { CLOSING, shutDown } from './shutdown/shutdown.sequence.js';
import { TeardownQueue } from './shutdown/teardown.queue.js';
import { warnAfterListen } from './startup/setup.warnings.js';
import { StageExecutor, type Stage } from './startup/stage.executor.js';
import { STARTUP } from './startup/startup.sequence.js';

/** One startup and one shutdown of an app. It handles a failure or a `close()` during startup. */
export class ApplicationRun {
  readonly closed = deferred();
  readonly teardown: TeardownQueue;
  private readonly executor: StageExecutor;
  readonly lazy: LazyLoader;
  readonly manual: ManualControl;
  readonly host: NestHost;
  private readonly hooksReached = deferred();

  constructor(readonly parts: Parts) {
    this.host = parts.host;
    this.teardown = new TeardownQueue(parts);
    this.executor = new StageExecutor(parts, 'Startup', parts.state.ending);
    this.lazy = new LazyLoader(parts);
    this.manual = new ManualControl(parts);
  }

  /** Set once startup has failed or shutdown has begun. `done` resolves when that is over. */
  get ending(): { hasFailed: boolean; done: Promise<unknown> } | undefined {
    const { state } = this.parts;
    if (!state.ending.aborted) return undefined;
    const hasFailed = state.is('failed');
    return { hasFailed, done: hasFailed ? this.teardown.idle! : this.closed.promise };
  }

  addApp(app: NestInternals): void {
    this.host.apps.push(app);
    this.parts.extensions.tell('onApp', app);
  }

  /** `initNest` is Nest's own `init()`, which calls back `initialize` and `bootstrap`. */
  async init(initNest: () => Promise<unknown>, canListen: boolean): Promise<void> {
    const { launch, requests, settings, gate } = this.parts;
    if (launch?.skipsInit) return;
    await this.attempt(async () => {
      requests.watchInjected();
      await initNest();
      if (!canListen || settings.readyOn !== 'listen') await this.becomeReady();
      else gate.expect('listen');
    });
  }

  listen(initNest: () => Promise<unknown>, listenNest: () => Promise<unknown>): Promise<void> {
    const open: Task = { name: 'listen', stage: 'listen', rethrowsAsIs: true, run: listenNest };
    return this.attempt(async () => {
      await initNest();
      await this.run([{ plan: () => planTogether([open]) }, ...STARTUP.listening]);
      await this.becomeReady();
      warnAfterListen(this.parts);
    });
  }

  readonly initialize = onlyOnce(() =>
    this.attempt(async () => {
      this.hooksReached.resolve();
      this.parts.extensions.tell('onInitializing');
      await this.run(STARTUP.initialize);
      this.manual.allow();
    }),
  );

  readonly bootstrap = onlyOnce(() => this.attempt(() => this.run(STARTUP.bootstrap)));

  /** For a second app on providers that are running already. */
  repeat(hook: 'onModuleInit' | 'onApplicationBootstrap'): Promise<void> {
    return this.executor.run({ plan: (all) => planHookAgain(all, hook) }, this.lazy.active);
  }

  /** Steps 1 to 6. Like the rest of shutdown, it never rejects. */
  readonly beginShutdown = onlyOnce(() => {
    const { state, runner } = this.parts;
    if (state.is('ready')) this.end('closing', appClosed());
    else this.end(state.is('created') ? 'discarded' : 'cancelled', startupCancelled(runner.work));
    return this.teardown.close();
  });

  readonly beforeShutdown = onlyOnce(() => shutDown(this.parts, '7a', '7a', CLOSING));

  /** `lastStep` runs when all else is over, before anyone hears that the app has closed. */
  readonly afterShutdown = onlyOnce(async (lastStep?: () => Promise<void>) => {
    await shutDown(this.parts, '7c', '7c', CLOSING);
    await this.teardown.idle;
    await this.teardown.release(this.host.signal);
    await lastStep?.();
    // After a signal Nest ends the process next. A cancelled listen() must not crash it first.
    if (this.host.signal) setImmediate(this.closed.resolve);
    else this.closed.resolve();
  });

  /** Does what `close()` would, when Nest has constructed some providers but made no app. */
  async closeUnbuilt(signal: string | undefined): Promise<void> {
    this.host.signal ??= signal;
    await this.beginShutdown();
    await this.beforeShutdown();
    await this.afterShutdown();
  }

  /** Lets the sources of work run again after the drain has paused them. */
  resume(): void {
    this.parts.gate.open();
    this.parts.drain.resume();
  }

  /** Fails startup and begins to undo it, unless the app is ending already. */
  fail(error: unknown, beforeCancelling?: () => void): void {
    if (this.end('failed', error, beforeCancelling)) this.teardown.rollBack();
  }

  private async run(stages: readonly Stage[]): Promise<void> {
    const { lazy } = this;
    for (const stage of stages) {
      while (lazy.isBusy) await this.executor.run({ plan: () => lazy.planWait() }, []);
      lazy.reached.push(stage);
      await this.executor.run(stage, lazy.active);
    }
  }

  private readonly becomeReady = onlyOnce(async () => {
    const { state, runner, ready, extensions } = this.parts;
    await this.run(STARTUP.ready);
    if (!state.moveTo('ready')) throw state.reason;
    runner.endStartup();
    const ends = [extensions.tellAndWait('onReady'), this.run(STARTUP.background)];
    ready.resolve();
    await Promise.all(ends);
  });

  /** Runs a part of startup. If that fails or `close()` interrupts it, rejects once all is undone. */
  private async attempt(work: () => Promise<void>): Promise<void> {
    const { state, settings, runner, gate, extensions } = this.parts;
    if (state.is('closing', 'drained')) throw state.reason;
    gate.stopExpecting();
    if (state.moveTo('starting')) {
      runner.beginStartup();
      extensions.tell('onStarting');
      this.watchMiddleware();
    }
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
      this.fail(error);
      await this.ending!.done;
      throw state.reason;
    } finally {
      clearTimeout(timer);
    }
  }

  /** A task stands for Nest's wait for `configure()`, so that a hang or a timeout there has a name. */
  private watchMiddleware(): void {
    const { modules, runner, host } = this.parts;
    const names = host.web ? configuredAsync(modules).map((it) => `${it}.configure`) : [];
    if (names.length === 0) return;
    const wait: Task['run'] = ({ signal }) => untilAborted(this.hooksReached.promise, signal);
    runner.spawn({ ...internalTask(names.join(' or '), 'init', wait), letsProcessExit: true });
  }

  private timeOut(timeout: number): void {
    const { state, runner } = this.parts;
    if (!state.is('starting')) return;
    const running = runner.work.filter(({ task }) => task.stage !== 'background');
    this.fail(startupTimedOut(timeout, running), () => running.forEach((run) => run.cut(timeout)));
  }

  /** Returns `false` if the app is ending already. */
  private end(next: StateName, reason: unknown, beforeCancelling?: () => void): boolean {
    const { state, ready, runner, gate, extensions } = this.parts;
    if (!state.moveTo(next, reason)) return false;
    gate.stopExpecting();
    beforeCancelling?.();
    runner.endStartup();
    extensions.tell('onEnding');
    logger.flush();
    ready.reject(reason);
    if (state.noNewStarts.aborted) runner.abort();
    return true;
  }
}

import { planTogether } from '../engine/graph/graph.planner.js';
import { internalTask, type Task } from '../engine/tasks/task.js';
import { deferred, ignore, onlyOnce, untilAborted } from '../engine/tasks/task.result.js';
import { setImmediate } from '../engine/time/real.timers.js';
import { LivenessState } from '../features/availability/application.availability.js';
import { planHookAgain } from '../features/initialization/nest-hook.planner.js';
import { configuredAsync } from '../nest/nest.container.js';
import type { NestHost, NestInternals } from '../nest/nest.host.js';
import type { Parts } from './application.parts.js';
import { ComponentHandles } from './component.handles.js';
import { startupTimedOut, usedDuringConstruction } from './interruption.errors.js';
import { LazyLoader } from './lazy.loader.js';
import { ManualControl } from './manual.control.js';
import { stopFromInside } from './shutdown/exit.request.js';
import { Shutdown } from './shutdown/shutdown.js';
import { warnAfterListen } from './startup/setup.warnings.js';
import { StageExecutor, type Stage } from './startup/stage.executor.js';
import { READY_EVENT, STARTUP } from './startup/startup.sequence.js';

/** One startup of an app, and the shutdown that ends it, whether after ready or before. */
export class ApplicationRun {
  readonly shutdown: Shutdown;
  private readonly executor: StageExecutor;
  readonly lazy: LazyLoader;
  readonly manual: ManualControl;
  readonly handles: ComponentHandles;
  readonly host: NestHost;
  private readonly hooksReached = deferred();
  /** The last call of `init()` or `listen()`. */
  private startupCall: Promise<void> = Promise.resolve();

  constructor(readonly parts: Parts) {
    this.host = parts.host;
    this.shutdown = new Shutdown(parts);
    this.executor = new StageExecutor(parts, 'Startup', parts.state.ending);
    this.lazy = new LazyLoader(parts, this.shutdown);
    this.manual = new ManualControl(parts);
    this.handles = new ComponentHandles(
      parts.members,
      this.manual,
      () => this.lazy.reached.length > 0,
    );
    parts.members.on('failure', (task, error, isLast) => {
      parts.failures.publish(task, error, isLast);
      if (!isLast) return;
      parts.availability.setLivenessState(LivenessState.BROKEN);
      this.requestExit(1, `a request to exit from ${task}, which has no retries left`);
    });
  }

  addApp(app: NestInternals): void {
    this.host.apps.push(app);
    this.parts.extensions.notify('onApp', app);
  }

  /**
   * Runs the app's `init()`. `initNest` is Nest's own, which calls back `initialize` and
   * `bootstrap`.
   */
  async init(initNest: () => Promise<unknown>, canListen: boolean): Promise<void> {
    const { launch, requests, settings, gate } = this.parts;
    if (launch?.skipsInit) return;
    this.startupCall = this.runOrRollBack(async () => {
      requests.watchInjected();
      await initNest();
      if (!canListen || settings.readyOn !== 'listen') await this.becomeReady();
      else gate.expect('listen');
    });
    await this.startupCall;
  }

  listen(initNest: () => Promise<unknown>, listenNest: () => Promise<unknown>): Promise<void> {
    const open: Task = { name: 'listen', stage: 'listen', rethrowsAsIs: true, run: listenNest };
    this.startupCall = this.runOrRollBack(async () => {
      await initNest();
      await this.run([{ plan: () => planTogether([open]) }, ...STARTUP.listening]);
      await this.becomeReady();
      warnAfterListen(this.parts);
    });
    return this.startupCall;
  }

  readonly initialize = onlyOnce(() =>
    this.runOrRollBack(async () => {
      this.hooksReached.resolve();
      this.parts.extensions.notify('onInitializing');
      await this.run(STARTUP.initialize);
      this.manual.allow();
    }),
  );

  readonly bootstrap = onlyOnce(() => this.runOrRollBack(() => this.run(STARTUP.bootstrap)));

  /** Calls a hook again, as Nest does for a second app on providers that are running already. */
  repeat(hook: 'onModuleInit' | 'onApplicationBootstrap'): Promise<void> {
    return this.executor.run({ plan: (all) => planHookAgain(all, hook) }, this.lazy.active);
  }

  /** Ends the app from inside. An app that is all but ready first finishes its startup. */
  requestExit(exitCode: number, cause: string): void {
    const { host, launch } = this.parts;
    if (host.apps.length === 0 || launch?.skipsInit) throw usedDuringConstruction();
    if (!host.exitRequest?.code) host.exitRequest = { code: exitCode, cause };
    const stop = (): void => stopFromInside(this.parts, cause);
    if (!this.lazy.reached.includes(READY_EVENT)) return stop();
    // One more turn lets the program go on from its `await app.listen()`.
    void this.startupCall.catch(ignore).then(() => setImmediate(stop));
  }

  /** Lets the sources of work run again after the drain has paused them. */
  resume(): void {
    this.parts.gate.open();
    this.parts.drain.resume();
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
    const ends = [extensions.notifyAndWait('onReady'), this.run(STARTUP.background)];
    ready.resolve();
    await Promise.all(ends);
  });

  /**
   * Runs a part of startup. If that fails or `close()` interrupts it, rejects once all is undone.
   */
  private async runOrRollBack(work: () => Promise<void>): Promise<void> {
    const { state, settings, runner, gate, extensions } = this.parts;
    if (state.is('closing', 'drained')) throw state.reason;
    gate.stopExpecting();
    if (state.moveTo('starting')) {
      runner.beginStartup();
      extensions.notify('onStarting');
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
      this.shutdown.rollBack(error);
      await this.shutdown.ending!.done;
      throw state.reason;
    } finally {
      clearTimeout(timer);
    }
  }

  /**
   * A task stands for Nest's wait for `configure()`, so that a hang or a timeout there has a name.
   */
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
    this.shutdown.rollBack(startupTimedOut(timeout, running), () =>
      running.forEach((run) => run.stopWaiting(timeout)),
    );
  }
}

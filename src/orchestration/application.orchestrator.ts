import { setImmediate } from 'node:timers';
import type { Launchable, LaunchedApplication } from '../launcher/launch.js';
import type { ApplicationDriver } from '../nest/application.interceptor.js';
import { planTogether } from '../tasks/graph.planner.js';
import type { Task } from '../tasks/task.js';
import { deferred, untilAborted } from '../tasks/task.result.js';
import type { ApplicationParts } from './application.parts.js';
import { appClosed, startupCancelled, startupTimedOut } from './interruption.errors.js';
import { launchedApplication } from './launched.application.js';
import { LazyLoader } from './lazy.loader.js';
import { ManualControl } from './manual.control.js';
import { warnAfterListen, warnBeforeInit } from './setup.warnings.js';
import { ShutdownSequence } from './shutdown.sequence.js';
import { StageExecutor } from './stage.executor.js';
import { startupSequence, type Stage, type StartupSequence } from './startup.sequence.js';
import { TeardownQueue } from './teardown.queue.js';

/** Drives one app through the two sequences, and decides what happens when they cross. */
export class ApplicationOrchestrator implements ApplicationDriver, Launchable {
  readonly sequence: StartupSequence;
  readonly executor: StageExecutor;
  readonly lazy: LazyLoader;
  readonly manual: ManualControl;
  readonly teardown: TeardownQueue;
  readonly launched: LaunchedApplication;
  readonly closed = deferred();
  failure: { error: unknown } | undefined;
  private isReady = false;
  private hasBegun = false;
  private readonly shutdown: ShutdownSequence;
  /** Aborts when startup has failed or shutdown has begun. */
  private readonly ending = new AbortController();
  private readonly steps = new Map<string, Promise<void>>();

  constructor(readonly parts: ApplicationParts) {
    this.sequence = startupSequence(parts);
    this.shutdown = new ShutdownSequence(parts);
    this.executor = new StageExecutor(parts, 'Startup', this.ending.signal);
    this.lazy = new LazyLoader(parts, this.shutdown);
    this.manual = new ManualControl(parts, this.shutdown, this.ending.signal);
    this.teardown = new TeardownQueue(parts, this.shutdown);
    this.launched = launchedApplication(this);
  }

  async init(initNest: () => Promise<unknown>, canListen: boolean): Promise<void> {
    const { launch, host, sources, settings } = this.parts;
    if (launch?.holdsInit) return;
    await this.attempt(async () => {
      // Only here: it is for tests, and would slow every request of an app that just listens.
      host.onInjectedRequest(sources.http.handle);
      await initNest();
      if (!canListen || settings.readyOn === 'auto') await this.becomeReady();
    });
  }

  listen(initNest: () => Promise<unknown>, listenNest: () => Promise<unknown>): Promise<void> {
    const { sources } = this.parts;
    const open: Task = { name: 'listen', stage: 'listen', native: true, run: listenNest };
    return this.attempt(async () => {
      await initNest();
      await this.run([{ plan: () => planTogether([open]) }]);
      sources.watchServers();
      await this.run(this.sequence.listening);
      await this.becomeReady();
      warnAfterListen(this.parts);
    });
  }

  initialize(): Promise<void> {
    const { sources, registry, reporter } = this.parts;
    const work = async (): Promise<void> => {
      warnBeforeInit(this.parts);
      reporter.skip(this.executor.vet(registry.all));
      sources.watchServers();
      await this.run(this.sequence.initialize);
      this.manual.isAllowed = true;
    };
    return this.once('initialize', () => this.attempt(work));
  }

  bootstrap(): Promise<void> {
    return this.once('bootstrap', () => this.attempt(() => this.run(this.sequence.bootstrap)));
  }

  destroy(): Promise<void> {
    return this.once('destroy', () => {
      const { isReady: ready, hasBegun, failure } = this;
      const reason = ready ? appClosed() : startupCancelled(this.parts.runner.work);
      if (!failure) this.end(reason);
      return this.teardown.close(reason, { running: hasBegun && !failure, ready });
    });
  }

  beforeShutdown(signal?: string): Promise<void> {
    return this.once('before', () => this.shutdown.callHook('beforeApplicationShutdown', signal));
  }

  dispose(disposeNest: () => Promise<unknown>): Promise<void> {
    return this.shutdown.dispose(disposeNest);
  }

  afterShutdown(signal?: string): Promise<void> {
    return this.once('after', async () => {
      await this.shutdown.callHook('onApplicationShutdown', signal);
      await this.teardown.idle;
      await this.teardown.release();
      // After a signal Nest ends the process next. A cancelled listen() must not crash it first.
      if (signal) setImmediate(this.closed.resolve);
      else this.closed.resolve();
    });
  }

  private async run(stages: readonly Stage[]): Promise<void> {
    for (const stage of stages) {
      if (this.lazy.isBusy) await this.lazy.idle();
      this.lazy.reached.push(stage);
      await this.executor.run(stage, this.lazy.standing);
    }
  }

  private becomeReady(): Promise<void> {
    const { reporter, ready } = this.parts;
    return this.once('ready', async () => {
      await this.run(this.sequence.ready);
      this.ending.signal.throwIfAborted();
      this.isReady = true;
      reporter.finish();
      reporter.logReady();
      const background = this.run(this.sequence.background);
      ready.resolve();
      await Promise.all([background, reporter.write()]);
    });
  }

  /** Runs a part of startup. If it fails or is overtaken, rejects only when all is undone. */
  private async attempt(work: () => Promise<void>): Promise<void> {
    const { settings, runner, reporter } = this.parts;
    const { isReady: wasReady } = this;
    const { signal } = this.ending;
    if (signal.aborted && !this.failure && wasReady) throw signal.reason;
    this.hasBegun ||= !signal.aborted;
    reporter.begin();
    const { timeout } = settings;
    const timer =
      timeout === undefined || wasReady
        ? undefined
        : setTimeout(() => this.timeOut(timeout), Math.max(0, timeout - runner.now()));
    try {
      signal.throwIfAborted();
      await untilAborted(work(), signal);
    } catch (error) {
      // Closed right after ready: this call had done its job.
      if (signal.aborted && !this.failure && this.isReady && !wasReady) return;
      this.fail(error);
      await (this.failure ? this.teardown.idle : this.closed.promise);
      throw this.failure ? this.failure.error : signal.reason;
    } finally {
      clearTimeout(timer);
    }
  }

  private timeOut(timeout: number): void {
    if (this.isReady) return;
    const running = this.parts.runner.work.filter(({ task }) => task.stage !== 'background');
    this.fail(startupTimedOut(timeout, running), () => running.forEach((run) => run.cut(timeout)));
  }

  private fail(error: unknown, beforeCancelling?: () => void): void {
    if (this.ending.signal.aborted) return;
    this.failure = { error };
    this.end(error, beforeCancelling);
    this.teardown.rollBack(error);
  }

  private end(reason: unknown, beforeCancelling?: () => void): void {
    this.ending.abort(reason);
    beforeCancelling?.();
    this.parts.reporter.finish();
    this.parts.ready.reject(reason);
    if (!this.isReady || this.failure) this.shutdown.interrupt(reason);
  }

  /** Safe against a callback that calls back in before `work` has returned. */
  private once(name: string, work: () => Promise<void>): Promise<void> {
    let step = this.steps.get(name);
    if (step) return step;
    const { promise, resolve, reject } = deferred();
    this.steps.set(name, (step = promise));
    work().then(resolve, reject);
    return step;
  }
}

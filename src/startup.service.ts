import type { DynamicModule, InjectionToken, Type } from '@nestjs/common';
import { LazyModuleLoader, type ModuleRef } from '@nestjs/core';
import { Server } from 'node:net';
import { defer, fromEvent, map, of, take, type Observable } from 'rxjs';
import type { Application } from './application/application.js';
import type { ApplicationRun } from './application/application.run.js';
import { trackWork } from './application/drain/tracked.work.js';
import { usedDuringConstruction } from './application/interruption.errors.js';
import { StartupError } from './engine/errors/startup.error.js';
import {
  accept,
  callable,
  exitCode as parseExitCode,
  text,
} from './engine/errors/value.parsers.js';
import type { TaskContext } from './engine/tasks/task.options.js';
import type { StartupReport, StartupReporter } from './extensions/report/startup.reporter.js';
import type { ComponentHandle } from './features/lifecycle/component.handle.js';
import { findProvider, refProviding } from './nest/nest.container.js';

const httpServer = accept<Server>(
  'a server of node:http, node:https or node:http2, such as what listen() gives in Express',
  (value) => value instanceof Server && 'setTimeout' in value,
);

/**
 * The running app: when it is ready, when it is closing, and control of its components.
 *
 * @example
 * ticks() {
 *   return interval(1000).pipe(takeUntil(this.startup.closing$));
 * }
 */
export class StartupService {
  /** Emits once, when `signal` aborts; at once if it has. For `takeUntil`. */
  readonly closing$: Observable<void> = defer(() =>
    this.signal.aborted
      ? of(undefined)
      : fromEvent(this.signal, 'abort').pipe(
          take(1),
          map(() => {}),
        ),
  );

  /** @internal */
  constructor(
    private readonly app: Application,
    private readonly moduleRef: ModuleRef,
  ) {}

  /** Aborts when the drain begins, after `shutdown.delay`, or when startup fails. */
  get signal(): AbortSignal {
    return this.app.core.runner.signal;
  }

  /**
   * Resolves at ready, and rejects if startup fails or is cancelled. Startup waits for its own
   * callbacks, so one of them must not await this.
   */
  whenReady(): Promise<void> {
    return this.app.core.ready.promise;
  }

  /**
   * Starts every lifecycle component that is not running, by rising phase, then publishes
   * `ContextStartedEvent`. If one fails this rejects, and those that started stay running.
   */
  async start(): Promise<void> {
    await this.run.manual.start();
  }

  /**
   * Stops every lifecycle component that is running, by falling phase, then publishes
   * `ContextStoppedEvent`. A stop that fails is logged. The app stays open.
   */
  async stop(): Promise<void> {
    await this.run.manual.stop();
  }

  /**
   * Finds one lifecycle component or background service by its provider's token, to read its state
   * or to stop and start it. It throws for a token that is no component, and before startup begins.
   *
   * @example
   * await this.startup.component(Outbox).stop();
   */
  component(token: InjectionToken): ComponentHandle {
    return this.run.handles.find(token);
  }

  /** Lists the app's lifecycle components and background services, each after those that it injects. */
  components(): ComponentHandle[] {
    return this.run.handles.list();
  }

  /**
   * Ends the app from inside, as SIGTERM would, and returns at once. The launcher, or
   * `enableShutdownHooks()`, then ends the process with `exitCode`, or with 1 if that is 0 and the
   * stop was not clean. With neither, the app closes and `process.exitCode` is set, except in a test.
   *
   * @example
   * if (licence.hasExpired) this.startup.shutdown(3);
   */
  shutdown(exitCode = 0): void {
    const code = parseExitCode(exitCode, 'exitCode');
    this.run.requestExit(code, `a call of StartupService.shutdown(${code})`);
  }

  /**
   * Loads a lazy module and takes it through startup; it is stopped with the app. If that fails,
   * the module is undone and this rejects; the app goes on, and a later call tries again.
   *
   * @example
   * const reports = await startup.load(() => import('./reports.js').then((it) => it.ReportsModule));
   */
  async load(
    loader: () => Type<unknown> | DynamicModule | Promise<Type<unknown> | DynamicModule>,
  ): Promise<ModuleRef> {
    const nestLoader = findProvider<LazyModuleLoader>(this.moduleRef, LazyModuleLoader)!;
    return this.run.lazy.load(() => nestLoader.load(loader));
  }

  /**
   * Makes a new instance of a transient provider and takes it through startup. One that has
   * callbacks left to run is kept until shutdown.
   */
  async resolve<T>(token: InjectionToken<T>): Promise<T> {
    const moduleRef = refProviding(this.app.core.modules, token) ?? this.moduleRef;
    return this.run.lazy.resolve((context) =>
      moduleRef.resolve<T, T>(token, context, { strict: false }),
    );
  }

  /**
   * Runs `work` as background work that shutdown waits for, and returns its result; for an Observable,
   * its last value. A failure is also logged, so the result need not be awaited. Once the drain is
   * over, this rejects with `INVALID_STATE` and does not call `work`.
   *
   * @example
   * void this.startup.track('welcome mail', () => this.mailer.send(user));
   */
  track<T>(
    name: string,
    work: (context: TaskContext) => T | PromiseLike<T> | Observable<T>,
  ): Promise<T> {
    callable()(work, 'work');
    return trackWork(this.app.core.runner, text(name, 'name'), (context) => {
      this.refuseAfterDrain('track()');
      return work(context);
    });
  }

  /**
   * Drains a server of your own with the app's, and closes it. Add it before it listens.
   *
   * @example
   * const metrics = createServer(handler);
   * this.startup.addServer(metrics);
   * metrics.listen(9464);
   */
  addServer(server: Server): void {
    this.refuseAfterDrain('addServer()');
    this.app.core.extensions.notify('onServer', httpServer(server, 'server'));
  }

  /** What has run so far, and how long it took. */
  report(): StartupReport {
    return this.app.extension<StartupReporter>('report').report();
  }

  private refuseAfterDrain(call: string): void {
    if (!this.app.core.drain.isOver) return;
    throw new StartupError('INVALID_STATE', `${call} was called after the drain.`, {
      fix: 'in a stop or destroy callback, await the work itself.',
    });
  }

  private get run(): ApplicationRun {
    if (this.app.run) return this.app.run;
    throw usedDuringConstruction();
  }
}

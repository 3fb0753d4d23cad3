import type { INestApplication, INestApplicationContext, Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Application } from '../application/application.js';
import { createLaunched, type Launch } from '../application/launch.js';
import { describePlan } from '../application/startup/dry-run.text.js';
import { problemOf, StartupError } from '../engine/errors/startup.error.js';
import { completionOf, deferred, never } from '../engine/tasks/task.result.js';
import { TIME } from '../engine/time/timings.js';
import { Environment } from '../features/environment/environment.js';
import { ApplicationFailedEvent } from '../features/events/application.events.js';
import {
  ApplicationContextInitializedEvent,
  ApplicationEnvironmentPreparedEvent,
  ApplicationPreparedEvent,
  ApplicationStartingEvent,
} from '../features/events/launcher.events.js';
import { nameOf, type Listener } from '../features/events/listener.table.js';
import { logSignal } from '../nest/process.signals.js';
import { logger } from '../nest/startup.logger.js';
import { printBanner } from './banner.printer.js';
import { exitCodeOfFailure } from './exit-code.generator.js';
import { failureMessage } from './failure.message.js';
import { parseLaunchOptions, portFrom, type LaunchSettings } from './launch.options.js';
import { askExitCode, isWorker, runOf, whenIntakeHasEnded } from './launched.application.js';
import { addLaunch, endLaunch, stopAllLaunches, type RunningLaunch } from './process.launches.js';
import { removeIfStale } from './socket.file.js';
import { announceReady, StopRequests, type StopRequest } from './stop.requests.js';
import { WatchedCallbacks } from './watched.call.js';

/** A launch goes through these in order, and may skip some. */
const STATES = ['starting', 'planning', 'up', 'stopping', 'failing', 'exiting'] as const;
type LauncherState = (typeof STATES)[number];

/** One run of an app as a process, from the first event to the exit code. */
export class ApplicationLauncher implements RunningLaunch {
  private settings: LaunchSettings = {};
  private app: INestApplicationContext | undefined;
  private launch: Launch | undefined;
  private request: StopRequest | undefined;
  /** Whether the app ends when its work has, rather than at a signal. */
  private isJob = false;
  private preparationTimer: NodeJS.Timeout | undefined;
  /** For each error of startup that was thrown on unchanged, one of ours that says where. */
  private readonly explanations = new Map<unknown, StartupError>();
  private readonly callbacks = new WatchedCallbacks();
  private state: LauncherState = 'starting';
  private readonly requests = new StopRequests((request) => this.onRequest(request));
  /** Signal listeners do not keep a process alive, and a worker may hold nothing else that does. */
  private readonly keepAlive = setInterval(() => {}, 2 ** 30);

  constructor(private readonly module: Type<unknown>) {}

  async run(options: unknown): Promise<INestApplicationContext> {
    addLaunch(this);
    try {
      this.settings = parseLaunchOptions(options);
      if (this.settings.closeOnError) this.requests.includeErrors();
      if (await this.start()) return await this.supervise();
    } catch (error) {
      await this.fail(error);
    }
    // The process is exiting, and the caller's next line must not run as if the app were up.
    return never();
  }

  stopWithProcess(): void {
    if (this.state === 'starting' || this.state === 'up')
      this.onRequest({ cause: "another app's failure" });
  }

  private get application(): Application | undefined {
    return this.launch && Application.of(this.launch);
  }

  private get listeners(): Listener[] {
    return (this.settings.listeners ?? []).map((call, index) => ({
      name: `listeners[${index}]${call.name && ` (${call.name})`}`,
      call,
    }));
  }

  /** Whether startup has failed, which the module then announces and undoes. */
  private get hasFailed(): boolean {
    return this.application?.core.state.is('failed') ?? false;
  }

  /** Steps 1 and 2, then the module's. Returns `false` if the process is to exit instead. */
  private async start(): Promise<boolean> {
    const { module, settings } = this;
    await this.publish(new ApplicationStartingEvent(module));
    const environment = new Environment(settings);
    environment.getActiveProfiles(); // Parses the arguments, so that a bad one fails here.
    await this.publish(new ApplicationEnvironmentPreparedEvent(module, environment));
    if (settings.banner !== undefined) await printBanner(settings.banner, environment);
    await this.publish(new ApplicationContextInitializedEvent(module));
    if (this.request) {
      this.exit(0);
      return false;
    }

    const app = await this.create(environment);
    const { parts } = runOf(app);
    this.keepAlive.ref();
    clearTimeout(this.preparationTimer);
    if (environment.getSwitch('startup.dry-run')) {
      this.moveTo('planning');
      process.stdout.write(describePlan(parts));
      this.exit(0);
      return false;
    }
    if (this.request) {
      await this.stop();
      return false;
    }

    const port = settings.web === false ? undefined : (settings.port ?? portFrom(environment));
    await this.callbacks.watch(`The launcher's "configure"`, settings.configure?.(app));
    await this.publish(new ApplicationPreparedEvent(app));
    if (this.state === 'stopping') return false;
    if (port === undefined) await app.init();
    else await listen(app as INestApplication, port, settings.host);
    if (this.moveTo('up')) announceReady();
    return true;
  }

  private async create(environment: Environment): Promise<INestApplicationContext> {
    const { module, listeners, explain } = this;
    const { web, adapter, nest } = this.settings;
    const failed = deferred<never>();
    const fail = (error: unknown): Promise<never> => (failed.reject(error), never());
    this.launch = {
      environment,
      listeners,
      skipsInit: true,
      skipsDelay: false,
      explain,
      fail,
      requestStop: (request) => this.onRequest(request),
    };
    // Lets Node emit `beforeExit`, which shows that a factory can never settle.
    this.keepAlive.unref();
    const options = { ...nest, abortOnError: false };
    const create = (): Promise<INestApplicationContext> => {
      if (web === false) return NestFactory.createApplicationContext(module, options);
      return adapter
        ? NestFactory.create(module, adapter, options)
        : NestFactory.create(module, options);
    };
    this.app = await Promise.race([createLaunched(module, this.launch, create), failed.promise]);
    this.launch.skipsInit = false;
    return this.app;
  }

  private async supervise(): Promise<INestApplicationContext> {
    const run = this.application!.run!;
    const { closed } = run.shutdown;
    // If the program closes the app itself, the launcher does not exit the process.
    void closed.then(() => {
      clearInterval(this.keepAlive);
      if (!this.request) this.requests.release();
      if (this.state === 'up') endLaunch(this);
    });
    if (this.settings.web !== false) return this.app!;
    if (isWorker(run.parts)) void whenIntakeHasEnded(run.parts).then(() => this.endAsJob());
    else await this.endAsJob().then(() => closed);
    return this.app!;
  }

  private async endAsJob(): Promise<void> {
    this.isJob = true;
    await this.application!.core.runner.idle();
    await this.stop();
  }

  private onRequest(request: StopRequest): void {
    if (this.request) return;
    this.request = request;
    if (this.launch) this.launch.skipsDelay = this.requests.hasSeenError;
    logSignal(request.cause);
    if (this.state === 'failing' || this.hasFailed) return;
    if (this.app || this.application) return void this.stop();
    this.preparationTimer = setTimeout(() => {
      logger.error('A launcher listener is still running. Exiting without it.');
      this.exit(1);
    }, TIME.uncancellable);
  }

  private async stop(): Promise<void> {
    const hasGenerators = this.settings.web === false && this.state === 'up';
    if (!this.moveTo('stopping')) return;
    const code = hasGenerators ? await askExitCode(this.application!.run!) : 0;
    const { host, state, runner, failures } = this.application!.core;
    host.isExiting = true;
    // A callback that has itself closed or started the app would be waiting for this shutdown.
    if (this.request && state.is('created')) this.callbacks.handOverTo(runner);
    const app = this.app as { close(signal?: string): Promise<void> } | undefined;
    await (app
      ? app.close(this.request?.signal)
      : this.application!.construction.cancelForExit(this.request?.signal));
    const { isClean } = this.application!.run!.shutdown.outcome;
    const hasFailed = !isClean || (this.isJob && failures.hasRunnerFailed);
    this.exit(host.exitRequest?.code || code || Number(hasFailed));
  }

  private async fail(error: unknown): Promise<void> {
    const wasClosed = error instanceof StartupError && error.code === 'STARTUP_CANCELLED';
    const isAnnounced = this.hasFailed;
    if (wasClosed && this.application?.run && !isAnnounced) return this.stop();
    const isDryRun = this.state === 'planning';
    this.moveTo('failing');
    if (this.application) this.application.core.host.isExiting = true;
    if (!isAnnounced) {
      await this.publish(new ApplicationFailedEvent(this.app ?? this.module, error)).catch(
        (other: unknown) =>
          logger.error(`A listener of ApplicationFailedEvent failed: ${problemOf(other)}`),
      );
    }
    const undone = this.application?.run?.shutdown.outcome.undone;
    // Not through the logger, which may be off, buffering, or one of the things that failed.
    process.stderr.write(failureMessage(this.explanations.get(error) ?? error, undone));
    if (!isDryRun) await this.app?.close().catch(() => {});
    this.exit(exitCodeOfFailure(error));
    stopAllLaunches();
  }

  private exit(code: number): void {
    if (!this.moveTo('exiting')) return;
    clearTimeout(this.preparationTimer);
    clearInterval(this.keepAlive);
    endLaunch(this, code || Number(this.requests.hasSeenError));
  }

  /** Returns `false`, and stays, if the launch is there or further already. */
  private moveTo(next: LauncherState): boolean {
    if (STATES.indexOf(next) <= STATES.indexOf(this.state)) return false;
    this.state = next;
    return true;
  }

  private readonly explain: Launch['explain'] = (error, explanation) => {
    // A running app may fail any number of lazy loads, and a listener may throw again at a failure.
    if (this.state !== 'up' && this.state !== 'failing') this.explanations.set(error, explanation);
  };

  private async publish(event: object): Promise<void> {
    for (const listener of this.listeners) {
      if (this.state === 'stopping') return;
      try {
        const name = nameOf(listener, event);
        await this.callbacks.watch(name, completionOf(listener.call(event)), `${name},`);
      } catch (error) {
        const what = `Startup failed in ${nameOf(listener, event)}.`;
        const fix =
          'fix the cause. Each listener is given every event, so pick yours with instanceof.';
        this.explain(error, new StartupError('TASK_FAILED', what, { cause: error, fix }));
        throw error;
      }
    }
  }
}

async function listen(
  app: INestApplication,
  port: number | string,
  host?: string,
): Promise<unknown> {
  if (typeof port === 'number')
    return host === undefined ? app.listen(port) : app.listen(port, host);
  await removeIfStale(port);
  // Fastify's adapter takes a path only in this form, and Node's servers take it too.
  return app.listen({ path: port } as never);
}

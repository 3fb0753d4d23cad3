import type { INestApplication, INestApplicationContext, Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Application } from '../application/application.js';
import { setRunMode, type LauncherListener, type RunMode } from '../application/run.mode.js';
import { Environment, isOn } from '../features/environment/environment.js';
import { messageOf } from '../engine/errors/error.text.js';
import { StartupError } from '../engine/errors/startup.error.js';
import { ApplicationFailedEvent } from '../features/events/application.events.js';
import { nameOf } from '../features/events/listener.table.js';
import { withoutNestsErrorLog } from '../nest/exception.log.js';
import { logSignal } from '../nest/shutdown.signals.js';
import { logger } from '../nest/startup.logger.js';
import { completionOf } from '../engine/tasks/task.result.js';
import { printBanner } from './banner.printer.js';
import { exitCodeOfFailure } from './exit-code.generator.js';
import { failureMessage, type Rethrown } from './failure.message.js';
import { parseLaunchOptions, portFrom, type LaunchSettings } from './launch.options.js';
import { askExitCode, wiringOf } from './launched.application.js';
import {
  ApplicationContextInitializedEvent,
  ApplicationEnvironmentPreparedEvent,
  ApplicationPreparedEvent,
  ApplicationStartingEvent,
} from '../features/events/launcher.events.js';
import { addLaunch, endLaunch, stopAllLaunches, type Launch } from './process.launches.js';
import { removeIfStale } from './socket.file.js';
import { announceReady, StopRequests, type StopRequest } from './stop.requests.js';

/** A launcher listener cannot be cancelled, so a signal waits this long for it. */
const PREPARATION_GRACE = 5000;

/** A launch goes through these in order, and may skip some. */
const STATES = ['starting', 'planning', 'up', 'stopping', 'failing', 'exiting'] as const;
type LauncherState = (typeof STATES)[number];

/** One run of an app as a process, from the first event to the exit code. */
export class ApplicationLauncher implements Launch {
  private settings: LaunchSettings = {};
  private app: INestApplicationContext | undefined;
  private mode: RunMode | undefined;
  private request: StopRequest | undefined;
  private preparationTimer: NodeJS.Timeout | undefined;
  /** The first error of a listener, with one of ours that says which listener and event it was. */
  private rethrown: Rethrown | undefined;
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
    return new Promise(() => {});
  }

  stopWithProcess(): void {
    if (this.state === 'starting' || this.state === 'up')
      this.onRequest({ cause: "another app's failure" });
  }

  private get application(): Application | undefined {
    return this.mode && Application.of(this.mode);
  }

  private get listeners(): LauncherListener[] {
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

    const app = await withoutNestsErrorLog(() => this.create(environment));
    const application = wiringOf(app);
    this.keepAlive.ref();
    clearTimeout(this.preparationTimer);
    if (isOn(environment.getProperty('startup.dry-run'))) {
      this.moveTo('planning');
      process.stdout.write(application.describePlan());
      this.exit(0);
      return false;
    }
    if (this.request) {
      await this.stop();
      return false;
    }

    const port = settings.web === false ? undefined : (settings.port ?? portFrom(environment));
    await settings.configure?.(app);
    await this.publish(new ApplicationPreparedEvent(app));
    if (port === undefined) await app.init();
    else await listen(app as INestApplication, port, settings.host);
    if (this.moveTo('up')) announceReady();
    return true;
  }

  private async create(environment: Environment): Promise<INestApplicationContext> {
    const { web, adapter, nest } = this.settings;
    const mode: RunMode = {
      environment,
      listeners: this.listeners,
      leavesSignalsAlone: true,
      logsFailures: false,
      startsMicroservices: true,
      skipsInit: true,
      skipsDelay: false,
    };
    setRunMode(this.module, (this.mode = mode));
    // Lets Node emit `beforeExit`, which shows that a factory can never settle.
    this.keepAlive.unref();
    const options = { ...nest, abortOnError: false };
    if (web === false) this.app = await NestFactory.createApplicationContext(this.module, options);
    else if (adapter) this.app = await NestFactory.create(this.module, adapter, options);
    else this.app = await NestFactory.create(this.module, options);
    mode.skipsInit = false;
    return this.app;
  }

  private async supervise(): Promise<INestApplicationContext> {
    const application = this.application!.wired!;
    const closed = application.orchestrator.closed.promise;
    // If the program closes the app itself, the launcher does not exit the process.
    void closed.then(() => {
      clearInterval(this.keepAlive);
      if (!this.request) this.requests.release();
      if (this.state === 'up') endLaunch(this);
    });
    if (this.settings.web === false && !application.hasRunningIntake()) {
      await this.application!.core.runner.idle();
      await this.stop();
      await closed;
    }
    return this.app!;
  }

  private onRequest(request: StopRequest): void {
    if (this.request) return;
    this.request = request;
    if (this.mode) this.mode.skipsDelay = this.requests.hasSeenError;
    logSignal(request.cause);
    if (this.state === 'failing' || this.hasFailed) return;
    if (this.app || this.application) return void this.stop();
    this.preparationTimer = setTimeout(() => {
      logger.error('A launcher listener is still running. Exiting without it.');
      this.exit(1);
    }, PREPARATION_GRACE);
  }

  private async stop(): Promise<void> {
    const isJob = this.settings.web === false && this.state === 'up';
    if (!this.moveTo('stopping')) return;
    const code = isJob ? await askExitCode(this.application!.wired!) : 0;
    const app = this.app as { close(signal?: string): Promise<void> } | undefined;
    await (app
      ? app.close(this.request?.signal)
      : this.application!.construction.cancelForExit(this.request?.signal));
    this.exit(code || (this.application!.wired!.outcome.isClean ? 0 : 1));
  }

  private async fail(error: unknown): Promise<void> {
    const wasClosed = error instanceof StartupError && error.code === 'STARTUP_CANCELLED';
    const isAnnounced = this.hasFailed;
    if (wasClosed && this.application?.wired && !isAnnounced) return this.stop();
    const isDryRun = this.state === 'planning';
    this.moveTo('failing');
    if (!isAnnounced) {
      await this.publish(new ApplicationFailedEvent(this.app ?? this.module, error)).catch(
        (other: unknown) =>
          logger.error(`A listener of ApplicationFailedEvent failed: ${messageOf(other)}`),
      );
    }
    // Not through the logger, which may be off, buffering, or one of the things that failed.
    process.stderr.write(failureMessage(error, this.application?.wired, this.rethrown));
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

  private async publish(event: object): Promise<void> {
    for (const listener of this.listeners) {
      try {
        await completionOf(listener.call(event));
      } catch (error) {
        const what = `Startup failed in ${nameOf(listener, event)}.`;
        const fix =
          'fix the cause. Each listener is given every event, so pick yours with instanceof.';
        this.rethrown ??= {
          error,
          explanation: new StartupError('TASK_FAILED', what, { cause: error, fix }),
        };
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

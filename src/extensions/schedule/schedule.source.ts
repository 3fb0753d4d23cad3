import { InFlight } from '../../application/drain/in-flight.js';
import type { IntakeGate } from '../../application/drain/intake.gate.js';
import type { Work, WorkSource } from '../../application/drain/work.source.js';
import type { Extension } from '../../application/extension.js';
import { showCount } from '../../engine/errors/error.text.js';
import { wrapMethod } from '../../engine/patch.js';
import { hasMethods } from '../../features/discovery/object.methods.js';

type Handler = (...args: unknown[]) => unknown;

/** Every `@Cron`, `@Interval` and `@Timeout` handler passes through this method of it. */
interface Explorer {
  wrapFunctionInTryCatchBlocks(method: Handler, instance: object): Handler;
}

/** `SchedulerRegistry`. */
interface Registry {
  getCronJobs(): Map<
    string,
    { readonly isActive?: boolean; readonly _timeout?: NodeJS.Timeout; stop(): unknown }
  >;
  getIntervals(): string[];
  getInterval(name: string): NodeJS.Timeout;
  getTimeouts(): string[];
  getTimeout(name: string): NodeJS.Timeout;
}

/** It keeps the timer of each `@Cron` that has an `initialDelay`. Such a job is not yet active. */
interface Orchestrator {
  readonly cronJobs?: Record<string, { readonly initialDelayRef?: unknown }>;
}

export const SCHEDULE: Extension = {
  name: 'schedule',
  loss: 'scheduled jobs may run while the app starts or stops',
  supports: { '@nestjs/schedule': '5.0' },
  takesWork: isExplorer,
  attach(app) {
    const source = new ScheduleSource(app.gate);
    let hasExplorer = false;
    return {
      // An alias makes one of these come before the others.
      onProviders(providers, isWholeApp) {
        for (const { instance } of providers) {
          if (hasMethods(instance, 'getCronJobs', 'getIntervals', 'getTimeouts', 'addCronJob'))
            source.registries.push(instance as Registry);
          if (hasMethods(instance, 'mountCron', 'mountIntervals'))
            source.orchestrators.push(instance);
          if (!isExplorer(instance)) continue;
          if (!hasExplorer) app.addSource(source);
          hasExplorer = true;
          source.follow(instance as Explorer);
        }
        if (isWholeApp && source.registries.length > 0)
          app.checkLibrary('@nestjs/schedule', hasExplorer);
      },
    };
  },
};

function isExplorer(instance: object): boolean {
  return hasMethods(instance, 'lookupSchedulers', 'wrapFunctionInTryCatchBlocks');
}

/** The jobs of `@nestjs/schedule`. */
class ScheduleSource implements WorkSource {
  readonly name = 'Scheduler';
  readonly tier = 'jobs';
  isOpen = true;
  readonly registries: Registry[] = [];
  readonly orchestrators: Orchestrator[] = [];
  private readonly jobs = new InFlight();

  constructor(private readonly gate: IntakeGate) {}

  follow(explorer: Explorer): void {
    wrapMethod(explorer, 'wrapFunctionInTryCatchBlocks', (wrap) => (method, instance) => {
      return this.guard(`${instance.constructor?.name}.${method.name}`, wrap(method, instance));
    });
  }

  get isWorker(): boolean {
    const declared = this.orchestrators.flatMap(({ cronJobs }) => Object.values(cronJobs ?? {}));
    if (declared.some(({ initialDelayRef }) => initialDelayRef !== undefined)) return true;
    return this.registries.some(
      (it) =>
        it.getIntervals().length > 0 ||
        [...it.getCronJobs().values()].some((job) => job.isActive !== false),
    );
  }

  /** Stops, but does not delete, so that an app which deletes its own jobs still finds them. */
  pause(): void {
    this.isOpen = false;
    for (const registry of this.registries) {
      for (const name of registry.getIntervals()) clearInterval(registry.getInterval(name));
      for (const name of registry.getTimeouts()) clearTimeout(registry.getTimeout(name));
      for (const job of registry.getCronJobs().values()) {
        // Each stop() calls the job's `onComplete`, and Nest will stop it too.
        if (job._timeout) clearTimeout(job._timeout);
        else if (job.isActive !== false) void job.stop();
      }
    }
  }

  resume(): void {
    this.isOpen = true;
  }

  running(): Work[] {
    return this.jobs.items;
  }

  summarize(count: number): string {
    return `${showCount(count, 'job')} running`;
  }

  /** A job that falls due while intake is held runs once at ready, however often it fell due. */
  private guard(name: string, handler: Handler): Handler {
    const guarded: Handler = (...args) => {
      if (!this.isOpen) return undefined;
      if (this.gate.isHolding) return this.gate.hold(guarded, name, () => void guarded(...args));
      this.gate.onWork('the scheduler');
      return this.jobs.holdUntilSettled({ kind: 'handler', name }, handler(...args));
    };
    return guarded;
  }
}

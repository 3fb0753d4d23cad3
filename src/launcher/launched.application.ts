import type { INestApplicationContext } from '@nestjs/common';
import { redact } from '../errors/error.text.js';
import { StartupError } from '../errors/startup.error.js';
import { LifecycleMember } from '../lifecycle/lifecycle.member.js';
import { modulesOf } from '../nest/nest.container.js';
import { ApplicationConstruction } from '../construction/application.construction.js';
import type { ApplicationOrchestrator } from '../application/application.orchestrator.js';
import { describePlan } from '../report/dry-run.text.js';
import { inRunOrder } from '../tasks/graph.planner.js';
import { exitCodeOf } from './exit-code.generator.js';

const known = new WeakMap<ApplicationOrchestrator, LaunchedApplication>();

/** An app as the launcher sees it. */
export class LaunchedApplication {
  private code: Promise<number> | undefined;

  static of(app: INestApplicationContext): LaunchedApplication {
    const orchestrator = ApplicationConstruction.of(modulesOf(app))?.orchestrator;
    if ((app as { appOptions?: { preview?: boolean } }).appOptions?.preview) {
      throw new StartupError(
        'INVALID_OPTION',
        `With Nest's option "preview" there is no app to run.`,
        {
          fix: 'remove "preview". To see what would run, pass --startup.dry-run.',
        },
      );
    }
    if (!orchestrator) {
      throw new StartupError('MISSING_MODULE', 'The app does not import StartupModule.', {
        fix: 'add StartupModule.forRoot() to the imports of its root module.',
      });
    }
    return LaunchedApplication.around(orchestrator);
  }

  static around(orchestrator: ApplicationOrchestrator): LaunchedApplication {
    if (!known.has(orchestrator)) known.set(orchestrator, new LaunchedApplication(orchestrator));
    return known.get(orchestrator)!;
  }

  private constructor(private readonly orchestrator: ApplicationOrchestrator) {}

  get closed(): Promise<void> {
    return this.orchestrator.closed.promise;
  }

  /** Whether startup has failed, which the module then announces and undoes. */
  get hasFailed(): boolean {
    return this.orchestrator.parts.state.is('failed');
  }

  /** Whether shutdown has gone without a failure or a cut. */
  get isClean(): boolean {
    return this.orchestrator.teardown.outcome.isClean;
  }

  get undone(): string[] {
    return this.orchestrator.teardown.outcome.undone;
  }

  get hasRunningIntake(): boolean {
    const { registry, settings, drain } = this.orchestrator.parts;
    // Only with holdIntake: without it, a command that shares a worker's module has always exited.
    if (settings.holdIntake && drain.hasWorker) return true;
    const members = registry.all.map((it) => LifecycleMember.of(it));
    return members.some((it) => it?.isIntake && it.isRunning());
  }

  backgroundWork(): Promise<void> {
    return this.orchestrator.parts.runner.idle();
  }

  /** Asks the generators, the first time only. */
  exitCode(): Promise<number> {
    const { registry, initialization } = this.orchestrator.parts;
    return (this.code ??= exitCodeOf(
      registry.all.filter((it) => initialization.isInitialized(it)),
    ));
  }

  /** Where an error that was passed on unchanged came from. */
  accountOf(error: unknown): StartupError | undefined {
    const { passedOn } = this.orchestrator.executor;
    return passedOn && passedOn.error === error ? passedOn.account : undefined;
  }

  describePlan(): string {
    const { parts, sequence } = this.orchestrator;
    const components = parts.registry.all;
    const switchedOff = parts.vetter.vet(components);
    const sections = Object.values(sequence)
      .flat()
      .flatMap(({ title, plan }) => (title ? { title, steps: inRunOrder(plan(components)) } : []));
    const planned = new Set(sections.flatMap(({ steps }) => steps.map(({ task }) => task)));
    for (const member of components.flatMap((it) => LifecycleMember.of(it) ?? [])) {
      const { name, stage } = member.start;
      const reason = 'it waits for StartupService.start()';
      if (!planned.has(member.start)) switchedOff.push({ name, stage, reason });
    }
    return redact(describePlan(sections, switchedOff));
  }
}

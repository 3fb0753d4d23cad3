import type { INestApplicationContext } from '@nestjs/common';
import { once } from 'node:events';
import { Application } from '../application/application.js';
import type { Parts } from '../application/application.parts.js';
import type { ApplicationRun } from '../application/application.run.js';
import { StartupError } from '../engine/errors/startup.error.js';
import { oncePer } from '../engine/once.per.js';
import type { LifecycleMember } from '../features/lifecycle/lifecycle.member.js';
import { modulesOf } from '../nest/nest.container.js';
import { exitCodeOf } from './exit-code.generator.js';

/** Throws if the launcher cannot run `app`. */
export function runOf(app: INestApplicationContext): ApplicationRun {
  if ((app as { appOptions?: { preview?: boolean } }).appOptions?.preview) {
    throw new StartupError(
      'INVALID_OPTION',
      `With Nest's option "preview" there is no app to run.`,
      {
        fix: 'remove "preview". To see what would run, pass --startup.dry-run.',
      },
    );
  }
  const run = Application.of(modulesOf(app))?.run;
  if (run) return run;
  throw new StartupError('MISSING_MODULE', 'The app does not import StartupModule.', {
    fix: 'add StartupModule.forRoot() to the imports of its root module.',
  });
}

/** Asks the app's `ExitCodeGenerator` providers, the first time only. */
export const askExitCode = oncePer((run: ApplicationRun): Promise<number> => {
  const { registry, initialization } = run.parts;
  return exitCodeOf(registry.all.filter((it) => initialization.isInitialized(it)));
});

/** Whether anything would bring work into an app that has no port. */
export function isWorker(app: Parts): boolean {
  const intake = app.members.all.filter((it) => it.isIntake);
  return hasQueueWorker(app) || intake.some((it) => it.state.is('retrying') || it.isRunning());
}

/**
 * Resolves when the `run` of a worker's service has returned, and nothing else brings work in. A
 * component that was stopped by hand keeps the worker up, because it may be started again.
 */
export async function whenIntakeHasEnded(app: Parts): Promise<void> {
  const mayTakeWork = ({ isIntake, request, state }: LifecycleMember): boolean =>
    isIntake && (request === 'run' || request === 'pause') && !state.is('failed');
  do await once(app.members, 'intakeEnded');
  while (hasQueueWorker(app) || app.members.all.some(mayTakeWork));
}

/** Only with `holdIntake`: without it, a command that shares a worker's module has always exited. */
function hasQueueWorker({ settings, drain }: Parts): boolean {
  return settings.intake && settings.holdIntake && drain.hasWorker;
}

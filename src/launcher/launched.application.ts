import type { INestApplicationContext } from '@nestjs/common';
import { Application } from '../application/application.js';
import type { WiredApplication } from '../application/application.wiring.js';
import { StartupError } from '../engine/errors/startup.error.js';
import { modulesOf } from '../nest/nest.container.js';
import { exitCodeOf } from './exit-code.generator.js';

const exitCodes = new WeakMap<WiredApplication, Promise<number>>();

/** Throws if the launcher cannot run `app`. */
export function wiringOf(app: INestApplicationContext): WiredApplication {
  if ((app as { appOptions?: { preview?: boolean } }).appOptions?.preview) {
    throw new StartupError(
      'INVALID_OPTION',
      `With Nest's option "preview" there is no app to run.`,
      {
        fix: 'remove "preview". To see what would run, pass --startup.dry-run.',
      },
    );
  }
  const wired = Application.of(modulesOf(app))?.wired;
  if (wired) return wired;
  throw new StartupError('MISSING_MODULE', 'The app does not import StartupModule.', {
    fix: 'add StartupModule.forRoot() to the imports of its root module.',
  });
}

/** Asks the app's `ExitCodeGenerator` providers, the first time only. */
export function askExitCode(app: WiredApplication): Promise<number> {
  if (!exitCodes.has(app)) exitCodes.set(app, exitCodeOf(app.initializedComponents()));
  return exitCodes.get(app)!;
}

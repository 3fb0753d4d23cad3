import type { INestApplication, INestApplicationContext, Type } from '@nestjs/common';
import { ApplicationLauncher } from './application.launcher.js';
import type { StartupApplicationOptions } from './launch.options.js';
import { askExitCode, runOf } from './launched.application.js';

/**
 * Runs an app as the whole process, as `SpringApplication` does.
 *
 * @example
 * await StartupApplication.run(AppModule, {
 *   configure: (app) => app.setGlobalPrefix('api'),
 * });
 */
export class StartupApplication {
  private constructor() {}

  /**
   * Creates, starts and listens; resolves when the app is ready. The module must import
   * `StartupModule`. SIGTERM or SIGINT shuts down and exits with 0, or 1 if anything failed or was
   * cut; a second signal exits at once, unless it comes within 1 s of the first. A failed start
   * never resolves or rejects: it prints what failed, closes the app and exits with 1, or with the
   * error's `exitCode`.
   */
  static run(
    module: Type<unknown>,
    options: StartupApplicationOptions<INestApplicationContext> & { web: false },
  ): Promise<INestApplicationContext>;
  /** Creates and starts an HTTP app, listens, and resolves when it is ready. It exits the process as the other overload does. */
  static run<App extends INestApplication = INestApplication>(
    module: Type<unknown>,
    options?: StartupApplicationOptions<App>,
  ): Promise<App>;
  static run(module: Type<unknown>, options?: unknown): Promise<INestApplicationContext> {
    return new ApplicationLauncher(module).run(options);
  }

  /**
   * Closes the app, and returns the first code other than 0 of its `ExitCodeGenerator` providers,
   * else 0. It does not exit the process.
   */
  static async exit(app: INestApplicationContext): Promise<number> {
    const code = await askExitCode(runOf(app));
    await app.close();
    return code;
  }
}

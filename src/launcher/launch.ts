import type { Environment } from '../environment/environment.js';
import type { StartupError } from '../errors/startup.error.js';

/** The key under which the launcher passes a `Launch` to the module, among Nest's own options. */
export const LAUNCH = Symbol('nestjs-startup:launch');

/** The token of what drives the app, which is `Launchable`. */
export const ORCHESTRATOR = Symbol('nestjs-startup:orchestrator');

export interface Launchable {
  readonly launched: LaunchedApplication;
}

/** What the module needs from the launcher. */
export interface Launch {
  readonly environment: Environment;
  readonly listeners: ReadonlyArray<(event: object) => unknown>;
  /** Nest initialises a context as it creates it. While this is set, that call does nothing. */
  holdsInit: boolean;
}

/** What the launcher needs from the module. */
export interface LaunchedApplication {
  readonly closed: Promise<void>;
  /** Whether startup has failed, which the module then announces and undoes. */
  hasFailed(): boolean;
  /** Whether shutdown has gone without a failure or a cut. */
  isClean(): boolean;
  undone(): string[];
  /** Where an error that was passed on unchanged came from. */
  accountOf(error: unknown): StartupError | undefined;
  backgroundWork(): Promise<void>;
  hasRunningIntake(): boolean;
  /** Asks the generators, the first time only. */
  exitCode(): Promise<number>;
  describePlan(): string;
}

import type { Environment } from '../environment/environment.js';

/** The key of a `ProcessOwner` among the options that are passed to `NestFactory`. */
export const PROCESS_OWNER = Symbol('nestjs-startup:owner');

/** What an app needs to know of whoever runs it as the whole process, and so handles its signals. */
export interface ProcessOwner {
  readonly environment: Environment;
  readonly listeners: ReadonlyArray<(event: object) => unknown>;
  /** Nest initialises a context as it creates it. While this is set, that call does nothing. */
  holdsInit: boolean;
  /** Set once the process is in no state to go on serving. */
  skipsDelay?: boolean;
}

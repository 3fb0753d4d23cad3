import { Environment } from '../features/environment/environment.js';

export interface LauncherListener {
  /** As in `listeners[0] (onReady)`. */
  readonly name: string;
  readonly call: (event: object) => unknown;
}

/** How an app is run. The launcher sets it, and every other app has the defaults. */
export interface RunMode {
  readonly environment: Environment;
  /** They get every event, before the providers' listeners. */
  readonly listeners: readonly LauncherListener[];
  /** If set, the app adds no signal listeners, and `enableShutdownHooks()` does nothing. */
  readonly leavesSignalsAlone: boolean;
  /** Whether a failure while providers are constructed is logged before it is thrown. */
  readonly logsFailures: boolean;
  /** Whether connected microservices start at ready without `startAllMicroservices()`. */
  readonly startsMicroservices: boolean;
  /** While this is set, `init()` does nothing. Nest calls it as it creates a context. */
  skipsInit: boolean;
  /** Set after a crash, when the app should not go on serving through `shutdown.delay`. */
  skipsDelay: boolean;
}

/** Not among `NestFactory`'s options, which Nest 11.0 does not pass on to the container. */
const modes = new WeakMap<object, RunMode>();

/** Sets the mode of the next app that is built from this root module. */
export function setRunMode(root: object, mode: RunMode): void {
  modes.set((root as { module?: object }).module ?? root, mode);
}

export function takeRunMode(root: object): RunMode {
  const mode = modes.get(root);
  modes.delete(root);
  return (
    mode ?? {
      environment: new Environment(),
      listeners: [],
      leavesSignalsAlone: false,
      logsFailures: true,
      startsMicroservices: false,
      skipsInit: false,
      skipsDelay: false,
    }
  );
}

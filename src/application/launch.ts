import type { StartupError } from '../engine/errors/startup.error.js';
import { deferred, type Deferred } from '../engine/tasks/task.result.js';
import type { Environment } from '../features/environment/environment.js';
import type { Listener } from '../features/events/listener.table.js';

/**
 * What the launcher tells an app that it runs. It owns the signals, and prints a failure itself.
 */
export interface Launch {
  readonly environment: Environment;
  /** These listeners get every event, before the providers' listeners. */
  readonly listeners: readonly Listener[];
  /** While this is set, `init()` does nothing. Nest calls it as it creates a context. */
  skipsInit: boolean;
  /**
   * The launcher sets this after a crash, when the app should not go on serving through
   * `shutdown.delay`.
   */
  skipsDelay: boolean;
  /** Stops the app and ends the process, as a signal does. `cause` is for the log. */
  readonly requestStop: (request: { cause: string; signal: string }) => void;
  /** Says where an error comes from that is thrown on unchanged. */
  readonly explain: (error: unknown, explanation: StartupError) => void;
  /** Takes an error in place of `NestFactory`, which would log it too. That then never settles. */
  readonly fail: (error: unknown) => Promise<never>;
}

/**
 * Launches wait here under their root module, because Nest 11.0 does not pass `NestFactory`'s
 * options on to the container.
 */
const waiting = new WeakMap<object, { launch: Launch; taken: Deferred }>();

/**
 * Gives `launch` to the app that `create` makes. Launches of one root module take turns to scan.
 */
export async function createLaunched<T>(
  module: object,
  launch: Launch,
  create: () => Promise<T>,
): Promise<T> {
  const root = (module as { module?: object }).module ?? module;
  while (waiting.has(root)) await waiting.get(root)!.taken.promise;
  waiting.set(root, { launch, taken: deferred() });
  try {
    return await create();
  } finally {
    if (waiting.get(root)?.launch === launch) takeLaunch(root);
  }
}

export function takeLaunch(root: object): Launch | undefined {
  const { launch, taken } = waiting.get(root) ?? {};
  waiting.delete(root);
  taken?.resolve();
  return launch;
}

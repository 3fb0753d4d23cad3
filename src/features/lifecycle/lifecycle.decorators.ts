import { accept, boolean, number, shape } from '../../engine/errors/value.parsers.js';
import {
  retryPolicy,
  taskFields,
  type TaskContext,
  type TaskOptions,
} from '../../engine/tasks/task.options.js';
import type { Duration } from '../../engine/time/duration.parser.js';
import { decorator, type DecoratorOf, type Kind } from '../discovery/declaration.js';

/**
 * Ends a `stop` that declares it as a parameter. Pass an error to have it logged as a failure.
 *
 * @example
 * stop(done: StopCallback) { this.server.close(done); }
 */
export type StopCallback = (error?: unknown) => void;

/** A component that can be started and stopped. */
export interface Lifecycle {
  /** Starts the component. A promise or an Observable that it returns is awaited. */
  start(context: TaskContext): unknown;
  /**
   * With no parameter, it is over when what it returns is. With one, it is over when it calls
   * `done`, throws, rejects or times out.
   */
  stop(done: StopCallback, context: TaskContext): unknown;
  /** Wins over the package's own tracking: a running one is not started, another not stopped. */
  isRunning?(): boolean;
}

/** A component that starts with the app, in its phase. */
export interface SmartLifecycle extends Lifecycle {
  /** Wins over the `phase` option. */
  getPhase?(): number;
  /** Wins over the `autoStartup` option. */
  isAutoStartup?(): boolean;
}

/** The task options are for `start`. `stop` is bounded by the timeout of its phase. */
export interface SmartLifecycleOptions extends Omit<TaskOptions, 'optional' | 'retry'> {
  /**
   * With `true`, a failed start is logged and the app goes on. With `'retry'` the start is also tried
   * again in the background until it succeeds, and `timeout` is 10 s by default. Default: `false`.
   */
  optional?: boolean | 'retry';
  /**
   * How many more tries startup waits for, and the pauses between tries, as in `TaskOptions`. Only
   * with `optional: 'retry'` may `retries` be left out. Default: 0.
   */
  retry?:
    number | { retries?: number; delay?: Duration | undefined; maxDelay?: Duration | undefined };
  /** Lower phases start earlier and stop later. Default: 0. */
  phase?: number;
  /** With `false`, only `StartupService.start()` starts it. Default: `true`. */
  autoStartup?: boolean;
  /** It brings work in, so it starts after the port opens and stops first. Default: `false`. */
  intake?: boolean;
}

const fields = {
  ...taskFields,
  optional: accept<boolean | 'retry'>(
    "true, false or 'retry'",
    (value) => typeof value === 'boolean' || value === 'retry',
  ),
  phase: number,
  autoStartup: boolean,
  intake: boolean,
};
const parseOptions = shape(fields);
const parseRetriedOptions = shape({ ...fields, retry: retryPolicy(0) });

/** `plain` marks `@Lifecycle`, which starts only for something that injects it. */
export type LifecycleSettings = ReturnType<typeof parseOptions> & { plain?: boolean };

export const LIFECYCLE: Kind<LifecycleSettings> = { stage: 'start' };

const spec = { kind: LIFECYCLE, onClass: ['start', 'stop'], onMethod: false };

/**
 * Starts a provider when all are initialised, by rising phase, and stops it before any is
 * destroyed, by falling phase. What it injects starts earlier and stops later, whatever its phase.
 * If `start` fails, startup is undone and rejects.
 *
 * @example
 * ```ts
 * @Injectable()
 * @SmartLifecycle({ phase: 10 })
 * class Mailer implements SmartLifecycle {
 *   async start() {}
 *   stop(done: StopCallback) { this.queue.flush(done); }
 * }
 * ```
 */
export function SmartLifecycle(options?: SmartLifecycleOptions): DecoratorOf<SmartLifecycle> {
  const parse = options?.optional === 'retry' ? parseRetriedOptions : parseOptions;
  return decorator({ ...spec, label: '@SmartLifecycle', parse: () => parse(options) });
}

/**
 * A component of phase 0 that is started by `StartupService.start()`, or because a component that
 * starts by itself injects it. It is stopped with the app if it is running.
 *
 * @example
 * ```ts
 * @Injectable()
 * @Lifecycle()
 * class Profiler implements Lifecycle {
 *   start() {}
 *   stop() {}
 * }
 * ```
 */
export function Lifecycle(): DecoratorOf<Lifecycle> {
  return decorator({ ...spec, label: '@Lifecycle', parse: () => ({ plain: true }) });
}

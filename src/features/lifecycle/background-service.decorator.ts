import { boolean, number, shape, text } from '../../engine/errors/value.parsers.js';
import { retryPolicy, type TaskContext } from '../../engine/tasks/task.options.js';
import type { Duration } from '../../engine/time/duration.parser.js';
import { decorator, type DecoratorOf, type Kind } from '../discovery/declaration.js';

/** Work that goes on for as long as the app is up, such as a poller or a consumer. */
export interface BackgroundService {
  /**
   * Does the work until `signal` aborts. If it throws or rejects, it is called again after a pause,
   * with the next `attempt`. It may return a promise, or an Observable that completes when `signal` aborts.
   */
  run(context: TaskContext): unknown;
}

/**
 * How a background service runs.
 *
 * @example
 * const options: BackgroundServiceOptions = { retry: { retries: 20, maxDelay: '30s' } };
 */
export interface BackgroundServiceOptions {
  /** Shown in logs, errors and the report. Default: `Class.run`. */
  name?: string;
  /** Lower phases start earlier and stop later. Default: 0. */
  phase?: number;
  /** With `false`, it is started only by hand. Default: `true`. */
  autoStartup?: boolean;
  /**
   * It begins at ready, and stops when the drain begins. With `false` it starts and stops in its
   * phase, so that requests can use it to the end. Default: `true`.
   */
  intake?: boolean;
  /**
   * How many restarts may follow failures in a row. After one more, the app shuts down with the exit
   * code 1. The pause starts at `delay` (100 ms) and doubles up to `maxDelay` (10 s). Default: no limit.
   */
  retry?:
    number | { retries?: number; delay?: Duration | undefined; maxDelay?: Duration | undefined };
}

const unlimited = retryPolicy(Infinity);

const parseOptions = shape({
  name: text,
  phase: number,
  autoStartup: boolean,
  intake: boolean,
  retry: unlimited,
});

export type ServiceSettings = ReturnType<typeof parseOptions>;

export const SERVICE: Kind<ServiceSettings> = { stage: 'start' };

/**
 * Calls a provider's `run` at ready, and again whenever it throws. At shutdown its `signal` aborts,
 * and nothing that it injects is closed until `run` has ended.
 *
 * @example
 * ```ts
 * @Injectable()
 * @BackgroundService()
 * class Outbox implements BackgroundService {
 *   async run({ signal }: TaskContext) {
 *     while (!signal.aborted) {
 *       await this.sendBatch();
 *       await setTimeout(1000, undefined, { signal });
 *     }
 *   }
 * }
 * ```
 */
export function BackgroundService(
  options?: BackgroundServiceOptions,
): DecoratorOf<BackgroundService> {
  return decorator({
    kind: SERVICE,
    label: '@BackgroundService',
    onClass: ['run'],
    onMethod: false,
    parse: () => ({ intake: true, retry: unlimited({}, 'retry'), ...parseOptions(options) }),
  });
}

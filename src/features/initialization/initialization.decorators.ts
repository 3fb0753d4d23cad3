import { decorator, type Kind } from '../discovery/declaration.js';
import { shape } from '../../engine/errors/value.parsers.js';
import { duration, type Duration } from '../../engine/time/duration.parser.js';
import {
  parseTaskOptions,
  type TaskContext,
  type TaskOptions,
  type TaskSettings,
} from '../../engine/tasks/task.options.js';

export const POST_CONSTRUCT: Kind<TaskSettings> = { stage: 'init' };
export const PRE_DESTROY: Kind<TaskSettings> = { stage: 'destroy' };

const parseDestroyOptions = shape({ timeout: duration });

/**
 * Runs a method once, after all that its provider injects is initialised and before the provider's
 * own `onModuleInit`. A base class's run first. If it fails, startup is undone and rejects.
 *
 * @example
 * ```ts
 * @PostConstruct({ timeout: '5s', retry: 3 })
 * async connect({ signal }: TaskContext) {}
 * ```
 */
export function PostConstruct(options?: TaskOptions): MethodDecorator {
  const parse = (): TaskSettings => parseTaskOptions(options);
  return decorator({ kind: POST_CONSTRUCT, label: '@PostConstruct', parse });
}

/**
 * Runs a method once at shutdown, before anything that its provider injects is destroyed, and
 * only if the provider was initialised. A base class's run last. A failure is logged, and the rest go on.
 * `timeout` defaults to `shutdown.phaseTimeout`.
 *
 * @example
 * ```ts
 * @PreDestroy({ timeout: '2s' })
 * async disconnect() {}
 * ```
 */
export function PreDestroy(options?: { timeout?: Duration | undefined }): MethodDecorator {
  const parse = (): TaskSettings => parseDestroyOptions(options);
  return decorator({ kind: PRE_DESTROY, label: '@PreDestroy', parse });
}

/**
 * Found by method name. Runs after the provider's `@PostConstruct` methods.
 *
 * @example
 * class Cache implements InitializingBean {
 *   async afterPropertiesSet() {}
 * }
 */
export interface InitializingBean {
  /** Initialises the provider. If it throws or rejects, startup fails. */
  afterPropertiesSet(context: TaskContext): unknown;
}

/**
 * Found by method name. Runs when every provider is initialised, before any event is delivered.
 *
 * @example
 * class Plugins implements SmartInitializingSingleton {
 *   afterSingletonsInstantiated() {}
 * }
 */
export interface SmartInitializingSingleton {
  /** May use any other provider. If it throws or rejects, startup fails. */
  afterSingletonsInstantiated(context: TaskContext): unknown;
}

import type { Provider } from '@nestjs/common';
import { carriedBy, declare, DECLARATIONS, type Kind } from '../discovery/declaration.js';
import { StartupError } from '../../engine/errors/startup.error.js';
import { shape, text } from '../../engine/errors/value.parsers.js';
import {
  taskFields,
  type TaskOptions,
  type TaskSettings,
} from '../../engine/tasks/task.options.js';

/** The task options are for `initMethod`; `timeout` also bounds `destroyMethod`. */
export interface WithLifecycleOptions extends TaskOptions {
  /** Runs after `afterPropertiesSet`, with no arguments. */
  initMethod?: string;
  /** Runs after the `@PreDestroy` methods, with no arguments. */
  destroyMethod?: string;
}

export const INIT_METHOD: Kind<TaskSettings> = { stage: 'init' };
export const DESTROY_METHOD: Kind<TaskSettings> = { stage: 'destroy' };

const label = 'withLifecycle()';
const parseOptions = shape({ ...taskFields, initMethod: text, destroyMethod: text });

/**
 * Gives callbacks to an object that you cannot decorate. A method that does not exist fails
 * startup, unless a test has overridden the provider.
 *
 * @example
 * withLifecycle(
 *   { provide: 'REDIS', useFactory: () => new Redis({ lazyConnect: true }) },
 *   { initMethod: 'connect', destroyMethod: 'quit', retry: 3 },
 * );
 */
export function withLifecycle<T>(
  provider: Provider<T>,
  options: WithLifecycleOptions,
): Provider<T> {
  const { initMethod, destroyMethod } = options ?? {};
  const parse = (): TaskSettings => {
    const settings = parseOptions(options);
    if (settings.initMethod ?? settings.destroyMethod) return settings;
    throw new StartupError('INVALID_DECLARATION', 'It names no method.', {
      fix: 'give it an initMethod, a destroyMethod or both.',
    });
  };
  const definition =
    typeof provider === 'function' ? { provide: provider, useClass: provider } : provider;
  const declarations = [...carriedBy(definition)];
  if (initMethod !== undefined || destroyMethod === undefined) {
    declarations.push(declare({ kind: INIT_METHOD, label, parse }, initMethod));
  }
  if (destroyMethod !== undefined) {
    const parseDestroy = (): TaskSettings => ({ timeout: parse().timeout });
    declarations.push(declare({ kind: DESTROY_METHOD, label, parse: parseDestroy }, destroyMethod));
  }
  return Object.assign({}, definition, { [DECLARATIONS]: declarations });
}

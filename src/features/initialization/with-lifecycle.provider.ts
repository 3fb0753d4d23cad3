import type { Provider, Type } from '@nestjs/common';
import { fieldOf } from '../../engine/errors/error.text.js';
import { StartupError } from '../../engine/errors/startup.error.js';
import { accept, shape } from '../../engine/errors/value.parsers.js';
import type { Task } from '../../engine/tasks/task.js';
import {
  taskFields,
  type TaskContext,
  type TaskOptions,
  type TaskSettings,
} from '../../engine/tasks/task.options.js';
import type { TaskStage } from '../../engine/tasks/task.record.js';
import { completionOf } from '../../engine/tasks/task.result.js';
import type { Component } from '../discovery/component.js';
import {
  carriedBy,
  declare,
  DECLARATIONS,
  type Declaration,
  type Kind,
} from '../discovery/declaration.js';

/** The task options are for `initMethod`; `timeout` also bounds `destroyMethod`. */
export interface WithLifecycleOptions<T = unknown> extends TaskOptions {
  /**
   * Runs after `afterPropertiesSet`. It is the name of a method, which is called with no arguments,
   * or a function, which is given the provider's object.
   */
  initMethod?: string | ((instance: T, context: TaskContext) => unknown);
  /** Runs after the `@PreDestroy` methods. It is a name or a function, as `initMethod` is. */
  destroyMethod?: string | ((instance: T, context: TaskContext) => unknown);
}

type LifecycleFunction = (instance: unknown, context: TaskContext) => unknown;

/** The options of an init or destroy callback. `call` is set if it is a function and no method. */
export type CallbackSettings = TaskSettings & { readonly call?: LifecycleFunction };

export const INIT_METHOD: Kind<CallbackSettings> = { stage: 'init' };
export const DESTROY_METHOD: Kind<CallbackSettings> = { stage: 'destroy' };

const method = accept<string | LifecycleFunction>(
  'the name of a method, or a function',
  (value) => typeof value === 'function' || (typeof value === 'string' && value.trim() !== ''),
);
const parseOptions = shape({ ...taskFields, initMethod: method, destroyMethod: method });

/**
 * Gives callbacks to an object that you cannot decorate. A method that does not exist fails
 * startup, unless a test has overridden the provider.
 *
 * @example
 * withLifecycle(
 *   { provide: Pool, useFactory: () => new Pool() },
 *   { initMethod: (pool) => pool.query('select 1'), destroyMethod: 'end', retry: 3 },
 * );
 */
export function withLifecycle<T>(
  provider: Provider<T> | Type<T>,
  options: WithLifecycleOptions<T>,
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
  if (initMethod !== undefined || destroyMethod === undefined)
    declarations.push(declareCallback(INIT_METHOD, initMethod, parse));
  if (destroyMethod !== undefined) {
    const parseDestroy = (): TaskSettings => ({ timeout: parse().timeout });
    declarations.push(declareCallback(DESTROY_METHOD, destroyMethod, parseDestroy));
  }
  return Object.assign({}, definition, { [DECLARATIONS]: declarations });
}

function declareCallback(
  kind: Kind<CallbackSettings>,
  given: unknown,
  parse: () => TaskSettings,
): Declaration<CallbackSettings> {
  const label = 'withLifecycle()';
  if (typeof given !== 'function') return declare({ kind, label, parse }, given as string);
  return declare({ kind, label, parse: () => ({ ...parse(), call: given as LifecycleFunction }) });
}

/**
 * Makes the task of a callback that is a function. A test's mock need not have the methods that the
 * function calls, so with a mock the `TypeError` of a missing method is no failure.
 */
export function functionTask(
  component: Component,
  stage: TaskStage,
  settings: CallbackSettings,
): Task {
  const provider = component.providers.find((it) => it.definition) ?? component.providers[0];
  const call: Task['run'] = (context) => settings.call!(component.instance, context);
  const callOnMock: Task['run'] = async (context) => {
    try {
      await completionOf(call(context), context);
    } catch (error) {
      if (fieldOf(error, 'name') !== 'TypeError') throw error;
    }
  };
  const key = stage === 'init' ? 'initMethod' : 'destroyMethod';
  const named = { ...settings, name: settings.name ?? `${provider.tokenName}.${key}` };
  const isMock = provider.replaced && !provider.undecorated;
  return component.task(stage, key, named, isMock ? callOnMock : call);
}

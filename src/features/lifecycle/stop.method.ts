import type { TaskContext } from '../../engine/tasks/task.options.js';
import { completionOf, deferred, isAbort } from '../../engine/tasks/task.result.js';
import { nextTurn } from '../../engine/time/real.timers.js';
import type { Component } from '../discovery/component.js';
import { prototypeOf, type Methods } from '../discovery/object.methods.js';
import type { StopCallback } from './lifecycle.decorators.js';

/**
 * Calls a component's `stop`, and returns what to wait for. The stop may throw when nobody waits
 * for it any more, because it has called `done()` or timed out. That error goes to `onLateError`.
 */
export function callStop(
  component: Component,
  context: TaskContext,
  onLateError: (error: unknown) => void,
): PromiseLike<unknown> | undefined {
  const called = takesDone(component) ? deferred() : undefined;
  const done: StopCallback = (error) => (error ? called!.reject(error) : called!.resolve());
  const result = called ? component.call('stop', done, context) : component.call('stop');
  const returned = completionOf(result, context);
  if (!returned) return called?.promise;

  let isOver = false;
  return new Promise((resolve, reject) => {
    returned.then(called ? undefined : resolve, (error: unknown) => {
      const { signal } = context;
      if (signal.aborted ? !isAbort(error, signal) : isOver) onLateError(error);
      reject(error);
    });
    // In `try { await flush() } finally { done() }`, the error comes just after the call.
    called?.promise
      .then(() => nextTurn())
      .finally(() => (isOver = true))
      .then(resolve, reject);
  });
}

/** Whether `stop` declares a parameter. Some spies hide those, so its class is asked as well. */
export function takesDone({ instance, prototype }: Component): boolean {
  if (instance!.stop.length > 0) return true;
  let owner = prototype;
  while (owner && !Object.hasOwn(owner, 'stop')) owner = prototypeOf(owner);
  return owner !== null && ((prototype as Methods).stop?.length > 0 || hasHiddenCallback(owner));
}

/** Matches a method `stop` whose first parameter has a default value or is a rest parameter. */
const UNCOUNTED_PARAMETER = /(?<![.\w$])stop\s*\([^,)]*(=|\.\.\.)/;

/**
 * A decorator may replace a method with a wrapper that declares no parameter. TypeScript has then
 * recorded the real ones, with `Object` as the type of a callback that it cannot resolve. It records
 * `force = false` in the same way, and only the source of the class can tell the two apart.
 */
function hasHiddenCallback(owner: object): boolean {
  const [first] = (Reflect.getOwnMetadata('design:paramtypes', owner, 'stop') ?? []) as unknown[];
  if (first !== Function && first !== Object) return false;
  return !UNCOUNTED_PARAMETER.test(String(owner.constructor));
}

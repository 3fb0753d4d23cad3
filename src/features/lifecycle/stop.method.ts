import type { TaskContext } from '../../engine/tasks/task.options.js';
import { completionOf, deferred, isAbort } from '../../engine/tasks/task.result.js';
import { nextTurn } from '../../engine/time/real.timers.js';
import type { Component } from '../discovery/component.js';
import type { Methods } from '../discovery/object.methods.js';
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
  const declared = (prototype as Methods | null)?.stop;
  if (instance!.stop.length > 0) return true;
  return declared !== undefined && (declared.length > 0 || hasHiddenCallback(prototype!, declared));
}

/**
 * A decorator may replace a method with a wrapper that declares no parameter. TypeScript has then
 * recorded the real ones, with `Object` as the type of a callback that it cannot resolve.
 */
function hasHiddenCallback(prototype: object, method: Methods[string]): boolean {
  const [first] = (Reflect.getMetadata('design:paramtypes', prototype, 'stop') ?? []) as unknown[];
  if (first !== Function && first !== Object) return false;
  // It also records a parameter with a default value, which does not count in a method as written.
  return !/^(async\s+)?stop\s*\(/.test(String(method));
}

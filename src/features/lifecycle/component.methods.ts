import type { TaskContext } from '../../engine/tasks/task.options.js';
import type { Component } from '../discovery/component.js';
import { callStop, takesDone } from './stop.method.js';

const CALL_DONE =
  'It has a parameter, so it is over only when it calls done(). Call that, or remove the parameter.';

/** Why a component's signal aborts at its stop. All share it, because making one takes a stack trace. */
export const STOP_REASON = new DOMException('The component is being stopped', 'AbortError');

/** What a start and a stop mean for one kind of component. */
export interface ComponentMethods {
  start(context: TaskContext): unknown;
  /** An error that comes when nobody waits for the stop any more goes to `onLateError`. */
  stop(context: TaskContext, onLateError: (error: unknown) => void): unknown;
  /** Returns the component's own answer, or `undefined` if it gives none. */
  isRunning(): unknown;
  /** Returns a sentence for the log about a stop that is slow, or ''. */
  explainStop(): string;
}

/** Calls the methods of a `@SmartLifecycle` or a `@Lifecycle`. */
export function lifecycleMethods(component: Component): ComponentMethods {
  return {
    start: (context) => component.call('start', context),
    stop: (context, onLateError) => callStop(component, context, onLateError),
    isRunning: () => component.ask('isRunning'),
    explainStop: () => (takesDone(component) ? CALL_DONE : ''),
  };
}

import {
  EventListener,
  Lifecycle,
  SmartLifecycle,
  TaskFailedEvent,
  type SmartLifecycleOptions,
} from 'nestjs-startup';
import { providerOf } from './app.js';

/** Makes lifecycle components that write `+Name` and `-Name` to one log. */
export function components() {
  const log: string[] = [];
  const component = (
    name: string,
    options: SmartLifecycleOptions | 'plain' = {},
    injects: any[] = [],
    methods = {},
  ) =>
    providerOf(
      name,
      injects,
      { start: () => log.push(`+${name}`), stop: () => log.push(`-${name}`), ...methods },
      { '': options === 'plain' ? Lifecycle() : SmartLifecycle(options) },
    );
  return { log, component };
}

/** A provider that keeps each `TaskFailedEvent`. */
export function failureListener() {
  const heard: any[] = [];
  const hear = (event) => void heard.push(event);
  return {
    heard,
    Listener: providerOf('Errors', [], { hear }, { hear: EventListener(TaskFailedEvent) }),
  };
}

import type { AsyncResource } from 'node:async_hooks';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';
import type { Component } from '../discovery/component.js';

/** What the components of an app tell it. */
export interface MemberEvents {
  /** A start has ended when the component had been stopped by hand meanwhile. */
  unwantedStart: [component: Component];
  /** A component that is tried again in the background has failed. */
  failure: [task: string, error: unknown, isLast: boolean];
  /** The `run` of an intake service has returned without having been asked to. */
  intakeEnded: [];
}

/** What a component needs from its app. */
export interface MemberHost {
  readonly runner: TaskRunner;
  /** Aborts when startup has failed or shutdown has begun. */
  readonly ending: AbortSignal;
  /** Whether `StartupService.shutdown()` has been called. Shutdown may begin only a moment later. */
  readonly isExitRequested: () => boolean;
  /** The async context in which the app was made. */
  readonly scope: AsyncResource;
  emit<E extends keyof MemberEvents>(event: E, ...args: MemberEvents[E]): void;
}

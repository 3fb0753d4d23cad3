import type { ComponentState } from './component.state.js';

/**
 * One lifecycle component or background service, from `StartupService.component()`. Its calls share
 * one queue with `StartupService.start()` and `stop()`, so a component's own `start`, `stop` or
 * `run` must not await them.
 *
 * @example
 * await this.startup.component(Outbox).stop();
 */
export interface ComponentHandle {
  /** Its `name` option, or else the name of its class. */
  readonly name: string;
  /** What it is doing now. */
  readonly state: ComponentState;
  /** How many times in a row its `start` or its `run` has failed. */
  readonly failures: number;
  /** What the last of those failures threw. It is `undefined` while `failures` is 0. */
  readonly error: unknown;
  /**
   * Starts the components that it injects, then this one, and then those that were stopped only on
   * its account. A component that is `retrying` is tried at once. It rejects if a start fails that
   * is not optional.
   */
  start(): Promise<void>;
  /**
   * Stops the running components that inject it, and then this one, which stays stopped until it is
   * started by hand. If a stop fails or times out, this rejects and stops nothing more.
   */
  stop(): Promise<void>;
}

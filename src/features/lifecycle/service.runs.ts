import type { AsyncResource } from 'node:async_hooks';
import { causesOf } from '../../engine/errors/error.text.js';
import { StartupError } from '../../engine/errors/startup.error.js';
import type { TaskContext } from '../../engine/tasks/task.options.js';
import { completionOf, isAbort } from '../../engine/tasks/task.result.js';
import type { Component } from '../discovery/component.js';
import { STOP_REASON, type ComponentMethods } from './component.methods.js';

/** Hears of a run that has ended without having been asked to. */
interface RunListener {
  onReturn(value: unknown): void;
  onCrash(error: unknown): void;
}

interface Run {
  readonly controller: AbortController;
  /** Unsubscribes from an Observable that `run` has returned, which a stop otherwise waits for. */
  readonly overrun: AbortController;
  /** Settles as `run` does. */
  readonly result: Promise<unknown>;
}

/** The runs of one background service. A start begins one, and a stop waits for it to end. */
export class ServiceRuns implements ComponentMethods {
  private current: Run | undefined;

  constructor(
    private readonly component: Component,
    /** The app's own async context. A run must not inherit that of the request that started it. */
    private readonly scope: AsyncResource,
    private readonly listener: RunListener,
  ) {}

  start({ attempt }: TaskContext): void {
    if (this.current) {
      throw new StartupError('INVALID_STATE', 'Its last run was stopped, but has not ended.', {
        fix: 'make run() end when its signal aborts, and start it again once it has.',
      });
    }
    const controller = new AbortController();
    const overrun = new AbortController();
    const context = { attempt, signal: controller.signal };
    const call = async (): Promise<unknown> =>
      completionOf(this.component.call('run', context), overrun);
    const result = this.scope.runInAsyncScope(call);
    this.current = { controller, overrun, result };
    result.then(
      (value) => this.onEnd(controller, () => this.listener.onReturn(value)),
      (error: unknown) => this.onEnd(controller, () => this.listener.onCrash(error)),
    );
  }

  stop(context: TaskContext, onLateError: (error: unknown) => void): Promise<unknown> | undefined {
    if (!this.current) return undefined;
    const { controller, overrun, result } = this.current;
    context.signal.addEventListener('abort', () => overrun.abort());
    controller.abort(STOP_REASON);
    return result.catch((error: unknown) => {
      if (causesOf(error).some((it) => isAbort(it, controller.signal))) return;
      // The context's signal aborts when the stop times out.
      if (context.signal.aborted) onLateError(error);
      throw error;
    });
  }

  /** A service is running for as long as its `run` is, so it is not asked. */
  isRunning(): undefined {
    return undefined;
  }

  explainStop(): string {
    return 'Its signal has aborted, but run() has not ended. Pass that signal to what run() awaits, or end its Observable on it. Do not await the stop of a service in its own run().';
  }

  /** Aborting the signal also ends whatever else the run had begun. */
  private onEnd(controller: AbortController, tellListener: () => void): void {
    this.current = undefined;
    if (controller.signal.aborted) return;
    controller.abort();
    tellListener();
  }
}

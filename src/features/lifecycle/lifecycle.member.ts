import { internalTask, SKIPPED, type Task } from '../../engine/tasks/task.js';
import type { TaskContext } from '../../engine/tasks/task.options.js';
import { hasFailed, type TaskRecord } from '../../engine/tasks/task.record.js';
import {
  completionOf,
  deferred,
  untilAborted,
  type Deferred,
} from '../../engine/tasks/task.result.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';
import type { Component } from '../discovery/component.js';
import { askNumber } from '../discovery/order.decorator.js';
import { StateMachine } from './component.state.js';
import type { LifecycleSettings } from './lifecycle.decorators.js';
import { callStop, takesDone } from './stop.method.js';

const CALL_DONE =
  'It has a parameter, so it is over only when it calls done(). Call that, or remove the parameter.';

/**
 * What was last asked of a component. Its state says how far that has got.
 * - `nothing`: nobody has asked yet.
 * - `run`: startup, a lazy load or a call by hand wants it to run.
 * - `pause`: it was stopped by hand, and only a call by hand starts it again.
 * - `close`: shutdown, or the undoing of its lazy load, has reached it. Nothing starts it again.
 */
export type Request = 'nothing' | 'run' | 'pause' | 'close';

/** What a component needs from its app. */
export interface MemberHost {
  readonly runner: TaskRunner;
  /** Aborts when startup has failed or shutdown has begun. */
  readonly ending: AbortSignal;
  /** Hears that a start has succeeded when the component had been stopped by hand meanwhile. */
  onUnwantedStart(member: LifecycleMember): void;
}

/** One lifecycle component. Whoever starts or stops it does so through its two tasks. */
export class LifecycleMember {
  readonly state = new StateMachine();
  readonly start: Task;
  readonly stop: Task;
  readonly isIntake: boolean;
  /** Whether it is a `@Lifecycle`, which starts only by hand or for something that injects it. */
  readonly isPlain: boolean;
  /** Its phase as last read. A stop uses this, so that a `getPhase()` that throws cannot prevent it. */
  phase: number;
  request: Request = 'nothing';
  /** A component that this one injects, and that has been stopped by hand. */
  blockedBy: LifecycleMember | undefined;
  /** Whether startup, or its lazy load, has got as far as starting intake components. */
  hasReachedIntake = false;
  /** The request that its last stop served. It is unset once a start has succeeded. */
  private stoppedFor: Request | undefined;
  /** Aborts the signal that `start` was last given. */
  private attempt: AbortController | undefined;
  /** Whether its start succeeded only after a timeout had aborted the signal that it was using. */
  private hasSpentSignal = false;
  /** Set while the start task runs, with all its attempts. It resolves when that ends. */
  private startRun: Deferred | undefined;

  constructor(
    readonly component: Component,
    private readonly settings: LifecycleSettings,
    private readonly host: MemberHost,
  ) {
    this.isIntake = settings.intake ?? false;
    this.isPlain = settings.plain ?? false;
    this.phase = settings.phase ?? 0;
    this.start = {
      ...component.task(this.isIntake ? 'intake' : 'start', 'start', settings, (context) =>
        this.runStart(context),
      ),
      hasSucceededLate: () => this.state.is('running') && !this.hasSpentSignal,
      isDue: () => this.mayRun && !this.isRunning(),
      onAttempt: (attempt) => this.onStartAttempt(attempt),
      onSuccess: (hasSpentSignal) => this.onStarted(hasSpentSignal),
      onEnd: (record) => this.onStartEnd(record),
    };
    const stopSettings = { name: settings.name && `${settings.name}.stop` };
    this.stop = {
      ...component.task('stop', 'stop', stopSettings, (context) => this.runStop(context)),
      isDue: () => this.startRun !== undefined || this.needsStop(),
      onEnd: () => this.state.on('stopEnds'),
      explain: () => this.explainStop(),
    };
  }

  get name(): string {
    return this.settings.name ?? this.component.name;
  }

  get mayRun(): boolean {
    return this.request === 'run' && !this.blockedBy;
  }

  /** Whether it was stopped by hand. That still holds for a lazy load that comes during the drain. */
  get isPaused(): boolean {
    return (this.request === 'close' ? this.stoppedFor : this.request) === 'pause';
  }

  /** Lets it go through startup again, for another load of a module whose load has failed. */
  revive(): void {
    this.request = 'nothing';
    this.hasReachedIntake = false;
  }

  readPhase(): void {
    this.phase = askNumber(this.component, 'getPhase', 'phase') ?? this.phase;
    if (!this.isPlain) this.start.rank = this.stop.rank = this.phase;
  }

  startsByItself(): boolean {
    const { component, settings } = this;
    if (this.isPlain) return false;
    const answer = component.checking('isAutoStartup', () => component.ask('isAutoStartup'));
    return Boolean(answer ?? settings.autoStartup ?? true);
  }

  /** The component's own `isRunning()` wins over its state. */
  isRunning(): boolean {
    return Boolean(this.component.ask('isRunning') ?? this.state.is('running'));
  }

  private onStartAttempt(attempt: AbortController): void {
    this.attempt = attempt;
    this.startRun ??= deferred();
    this.state.on('startBegins');
  }

  /** A loop that obeys a spent signal has ended, so the retry of such a start first undoes it. */
  private runStart(context: TaskContext): unknown {
    const start = (): unknown => this.component.call('start', context);
    if (!this.hasSpentSignal) return start();
    const stop = async (): Promise<unknown> => this.callStop(context);
    return stop()
      .catch((error: unknown) => this.reportLateError(error))
      .then(() => (context.signal.throwIfAborted(), completionOf(start(), context)));
  }

  private onStarted(hasSpentSignal: boolean): void {
    this.hasSpentSignal = hasSpentSignal && !this.state.is('running');
    this.state.on('startSucceeds');
    this.stoppedFor = undefined;
    if (!this.mayRun && this.request !== 'close') this.host.onUnwantedStart(this);
  }

  private onStartEnd(record: TaskRecord): void {
    this.state.on(hasFailed(record) ? 'startFails' : 'startIsCancelled');
    this.startRun?.resolve();
    this.startRun = undefined;
  }

  /** Shutdown may pass by more than once, so after its stop `isRunning()` is not asked again. */
  private needsStop(): boolean {
    return this.stoppedFor !== 'close' && this.isRunning();
  }

  private runStop(context: TaskContext): unknown {
    if (this.startRun) return this.stopAfterStart(this.startRun.promise, context);
    this.state.on('stopBegins');
    // It was running by its own account, without anyone having asked it to.
    if (this.request === 'nothing') this.request = 'pause';
    this.stoppedFor = this.request;
    this.attempt?.abort();
    return this.callStop(context);
  }

  private callStop(context: TaskContext): unknown {
    this.hasSpentSignal = false;
    return callStop(this.component, context, (error) => this.reportLateError(error));
  }

  /** A stop never overlaps the start that it undoes. */
  private async stopAfterStart(started: Promise<void>, context: TaskContext): Promise<unknown> {
    await untilAborted(started, context.signal);
    const isLeftToShutdown = this.host.ending.aborted && this.request !== 'close';
    return !isLeftToShutdown && this.needsStop() ? this.runStop(context) : SKIPPED;
  }

  /** A task that fails at once is logged and counted as any failed stop is. */
  private reportLateError(error: unknown): void {
    const fail = (): never => {
      throw error;
    };
    this.host.runner.spawn(internalTask(this.stop.name, 'stop', fail));
  }

  private explainStop(): string {
    if (this.startRun) return `It was not called, because ${this.start.name} has not ended.`;
    return takesDone(this.component) ? CALL_DONE : '';
  }
}

import { isSpy } from '../../engine/patch.js';
import { errorOf } from '../../engine/tasks/task.failure.js';
import { internalTask, SKIPPED, type Task } from '../../engine/tasks/task.js';
import type { TaskContext } from '../../engine/tasks/task.options.js';
import { hasFailed, type TaskOutcome } from '../../engine/tasks/task.record.js';
import {
  completionOf,
  deferred,
  isAbort,
  untilAborted,
  type Deferred,
} from '../../engine/tasks/task.result.js';
import { logger } from '../../nest/startup.logger.js';
import type { Component } from '../discovery/component.js';
import { askNumber } from '../discovery/order.decorator.js';
import { lifecycleMethods, STOP_REASON, type ComponentMethods } from './component.methods.js';
import { StateMachine } from './component.state.js';
import type { MemberHost } from './member.host.js';
import type { MemberSettings } from './member.settings.js';
import { ServiceRuns } from './service.runs.js';
import { Supervisor } from './supervisor.js';

/**
 * What was last asked of a component. Its state says how far that has got.
 * - `nothing`: nobody has asked yet.
 * - `run`: startup, a lazy load or a call by hand wants it to run.
 * - `served`: it was asked to run, and its `run` has returned or is out of retries.
 * - `pause`: it was stopped by hand, and only a call by hand starts it again.
 * - `close`: shutdown, or the undoing of its lazy load, has reached it. Nothing starts it again.
 */
export type Request = 'nothing' | 'run' | 'served' | 'pause' | 'close';

/** One lifecycle component or service. Whoever starts or stops it does so through its two tasks. */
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
  /** Whether it has been blocked since it last started, and so starts when the block is lifted. */
  isOwedStart = false;
  /** Whether startup, or its lazy load, has got as far as starting intake components. */
  hasReachedIntake = false;
  private readonly methods: ComponentMethods;
  private readonly supervisor: Supervisor | undefined;
  /** The request that its last stop served. It is unset once a start has succeeded. */
  private stoppedFor: Request | undefined;
  /** Aborts the signal that `start` was last given. */
  private attempt: AbortController | undefined;
  /** Counts the attempts of one start, with those that follow in the background. */
  private attempts = 0;
  /** Whether its start succeeded only after a timeout had aborted the signal that it was using. */
  private hasSpentSignal = false;
  /** Set while a start task runs, with all its attempts. It resolves when that ends. */
  private startRun: Deferred | undefined;

  constructor(
    readonly component: Component,
    private readonly settings: MemberSettings,
    private readonly host: MemberHost,
  ) {
    const { kind, start, supervision: policy } = settings;
    const isService = kind === 'service';
    this.isIntake = settings.intake ?? false;
    this.isPlain = kind === 'plain';
    this.phase = settings.phase ?? 0;
    this.methods = isService
      ? new ServiceRuns(component, host.scope, {
          onReturn: (value) => this.onRunReturned(value),
          onCrash: (error) => this.onRunCrashed(error),
        })
      : lifecycleMethods(component);
    const stage = this.isIntake ? 'intake' : 'start';
    this.start = {
      ...component.task(stage, isService ? 'run' : 'start', start, (it) => this.runStart(it)),
      isSupervised: policy !== undefined,
      hasSucceededLate: () => this.state.is('running') && !this.hasSpentSignal,
      isDue: () => this.needsStart(),
      onAttempt: (attempt) => this.onStartAttempt(attempt),
      onSuccess: (hasSpentSignal) => this.onStarted(hasSpentSignal),
      onEnd: (outcome) => this.onStartEnd(outcome),
    };
    const stopSettings = { name: start.name && `${start.name}.stop` };
    this.stop = {
      ...component.task('stop', 'stop', stopSettings, (context) => this.runStop(context)),
      isDue: () => this.startRun !== undefined || this.needsStop(),
      onEnd: () => this.state.on('stopEnds'),
      explain: () => this.explainStop(),
    };
    const retry = { ...this.start, settings: { timeout: start.timeout }, isBackgroundRetry: true };
    this.supervisor =
      policy &&
      new Supervisor(
        { retry, policy, isService, state: this.state, isIntake: this.isIntake },
        host,
      );
  }

  get name(): string {
    const { isMock, providers, name } = this.component;
    // A route that finds a component by its name must find a test's mock too.
    const { token } = providers[0];
    return this.settings.start.name ?? (isMock && typeof token === 'function' ? token.name : name);
  }

  get mayRun(): boolean {
    return this.request === 'run' && !this.blockedBy;
  }

  /** Whether it was stopped by hand. That still holds for a lazy load that comes during the drain. */
  get isPaused(): boolean {
    return (this.request === 'close' ? this.stoppedFor : this.request) === 'pause';
  }

  /** Resolves when the start that is in flight, if there is one, has ended. */
  async whenStartEnds(): Promise<void> {
    await this.startRun?.promise;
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
    return Boolean(this.methods.isRunning() ?? this.state.is('running'));
  }

  /** A component that says that it is running, as a client does that has reconnected, has started. */
  private needsStart(): boolean {
    if (!this.mayRun || this.startRun) return false;
    if (!this.isRunning()) return true;
    if (!this.state.is('running')) this.onStarted(false);
    return false;
  }

  private onStartAttempt(attempt: AbortController): void {
    if (!this.startRun && !this.state.is('retrying')) {
      this.attempts = 0;
      if (this.supervisor) this.state.forgetFailures();
    }
    this.attempts++;
    this.attempt = attempt;
    this.startRun ??= deferred();
    this.isOwedStart = false;
    this.state.on('startBegins');
  }

  /** A loop that obeys a spent signal has ended, so the retry of such a start first undoes it. */
  private runStart(given: TaskContext): unknown {
    const context = {
      attempt: this.attempts,
      get signal() {
        return given.signal;
      },
    };
    if (!this.hasSpentSignal) return this.methods.start(context);
    const stop = async (): Promise<unknown> => this.callStop(given);
    return stop()
      .catch((error: unknown) => this.reportLateError(error))
      .then(
        () => (given.signal.throwIfAborted(), completionOf(this.methods.start(context), given)),
      );
  }

  private onStarted(hasSpentSignal: boolean): void {
    const { state, supervisor } = this;
    this.hasSpentSignal = hasSpentSignal && !state.is('running');
    // A retry is sure to follow, or else the stop that a retrying component gets.
    if (hasSpentSignal && supervisor && state.is('starting', 'retrying')) return;
    if (supervisor) supervisor.onStarted(state.is('retrying'));
    else state.forgetFailures();
    state.on('startSucceeds');
    this.stoppedFor = undefined;
    this.reportIfUnwanted();
  }

  private reportIfUnwanted(): void {
    if (!this.mayRun && this.request !== 'close') this.host.emit('unwantedStart', this.component);
  }

  private onStartEnd(outcome: TaskOutcome): void {
    const { state } = this;
    const { record } = outcome;
    this.startRun?.resolve();
    this.startRun = undefined;
    if (state.is('running')) return;
    if (this.supervisor && this.settings.kind !== 'service') {
      if (hasFailed(record)) this.supervisor.onFailure(errorOf(outcome), record.attempts);
      else this.supervisor.onCancelled();
      return this.reportIfUnwanted();
    }
    if (!hasFailed(record)) return state.on('startIsCancelled');
    state.countFailures(record.attempts, errorOf(outcome));
    state.on('failsForGood');
  }

  /** A run may also end on `StartupService.signal`, before its own signal has aborted. */
  private onRunCrashed(error: unknown): void {
    const { signal } = this.host.runner;
    if (signal.aborted && isAbort(error, signal)) return this.onRunReturned();
    this.supervisor!.onFailure(error, 1);
    if (this.state.is('failed') && this.request === 'run') this.request = 'served';
  }

  private onRunReturned(value?: unknown): void {
    const { component, host } = this;
    host.runner.checkResult(this.start.name, value);
    const wasAsked = !this.mayRun || host.ending.aborted || host.isExitRequested();
    this.supervisor!.stop();
    this.state.on('runReturns');
    if (wasAsked) return;
    this.request = 'served';
    if (!component.isMock && !isSpy(component.instance!.run)) {
      logger.warn(
        `${this.start.name} has returned, so the service is stopped and is not restarted. Try: loop until its signal aborts, and throw to be restarted. For work that ends, use a background runner.`,
      );
    }
    if (this.isIntake) host.emit('intakeEnded');
  }

  /** Shutdown may pass by more than once, so after its stop `isRunning()` is not asked again. */
  private needsStop(): boolean {
    // The client of a retrying component may be reconnecting by itself.
    return this.state.is('retrying') || (this.stoppedFor !== 'close' && this.isRunning());
  }

  private runStop(context: TaskContext): unknown {
    this.supervisor?.stop();
    if (this.startRun) return this.stopAfterStart(this.startRun.promise, context);
    this.state.on('stopBegins');
    // It was running by its own account, without anyone having asked it to.
    if (this.request === 'nothing') this.request = 'pause';
    this.stoppedFor = this.request;
    this.attempt?.abort(STOP_REASON);
    return this.callStop(context);
  }

  private callStop(context: TaskContext): unknown {
    this.hasSpentSignal = false;
    return this.methods.stop(context, (error) => this.reportLateError(error));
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
    return this.methods.explainStop();
  }
}

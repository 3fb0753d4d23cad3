import { showCount, showDuration, stacksOf } from '../../engine/errors/error.text.js';
import { problemOf } from '../../engine/errors/startup.error.js';
import type { Task } from '../../engine/tasks/task.js';
import { pauseAfter, type RetryPolicy } from '../../engine/tasks/task.options.js';
import { isAbort } from '../../engine/tasks/task.result.js';
import type { TaskRun } from '../../engine/tasks/task.run.js';
import { OnceAMinute } from '../../engine/time/once.a.minute.js';
import { TIME } from '../../engine/time/timings.js';
import { logger } from '../../nest/startup.logger.js';
import { STOP_REASON } from './component.methods.js';
import type { StateMachine } from './component.state.js';
import type { MemberHost } from './member.host.js';

/** A background service, or a component with `optional: 'retry'`. */
interface Supervised {
  /** Starts it again. */
  readonly retry: Task;
  readonly state: StateMachine;
  readonly policy: RetryPolicy;
  readonly isService: boolean;
  /** Whether a pause between its attempts keeps the process alive. */
  readonly isIntake: boolean;
}

/** Starts one component again, in the background, while it is `retrying`, and logs how that goes. */
export class Supervisor {
  private readonly log = new OnceAMinute();
  /** Either the pause before the next attempt, or the minute after which a service is healthy. */
  private timer: NodeJS.Timeout | undefined;
  private attempt: TaskRun | undefined;

  constructor(
    private readonly supervised: Supervised,
    private readonly host: MemberHost,
  ) {}

  /** Hears that a run has thrown, or that a start has failed `count` times. */
  onFailure(error: unknown, count: number): void {
    const { retry, state, policy } = this.supervised;
    // An attempt that obeys its signal at shutdown has not failed.
    if (this.hasEndedRetries && isAbort(error, this.host.runner.signal)) return this.onCancelled();
    const isFirst = state.failures === 0;
    state.countFailures(count, error);
    const isLast = state.failures > policy.retries;
    state.on(isLast ? 'failsForGood' : 'failsAndIsRetried');
    const pause = pauseAfter(state.failures, policy);
    const unlogged = this.log.count(isFirst || isLast);
    if (isLast) this.logLastFailure();
    else if (unlogged !== undefined) this.logFailure(isFirst, unlogged, pause);
    clearTimeout(this.timer);
    if (!isLast) this.retryAfter(pause);
    this.host.emit('failure', retry.name, error, isLast);
  }

  /** A start that was cancelled may have left its client connecting, as one that failed may. */
  onCancelled(): void {
    const { state, policy } = this.supervised;
    state.on('failsAndIsRetried');
    clearTimeout(this.timer);
    this.retryAfter(policy.delay);
  }

  /** A service always starts, so only a run that lasts shows that it is healthy again. */
  onStarted(wasRetrying: boolean): void {
    const { retry, state, isService } = this.supervised;
    clearTimeout(this.timer);
    if (state.failures === 0) return;
    if (isService) {
      this.timer = setTimeout(() => this.onHealthy(), TIME.healthyRun).unref();
      return;
    }
    if (wasRetrying)
      logger.log(`${retry.name} has succeeded, after ${showCount(state.failures, 'failure')}.`);
    state.forgetFailures();
  }

  /** Tries no more. An attempt that is in flight is told so, and is given up after a second. */
  stop(): void {
    clearTimeout(this.timer);
    this.attempt?.stopWaitingAfter(TIME.grace);
    this.attempt?.cancel(STOP_REASON);
  }

  /** A service that is no intake serves requests to the end, so it is restarted until its own stop. */
  private get hasEndedRetries(): boolean {
    const { isService, isIntake } = this.supervised;
    return this.host.runner.signal.aborted && (isIntake || !isService);
  }

  /** The failures of an outage that was shorter than a minute are in no other line. */
  private onHealthy(): void {
    const { retry, state } = this.supervised;
    logger.log(
      `${retry.name} has run for a minute, after ${showCount(state.failures, 'failure')}. The last was: ${problemOf(state.error)}`,
    );
    state.forgetFailures();
  }

  private retryAfter(pause: number): void {
    if (this.hasEndedRetries) return;
    this.timer = setTimeout(() => this.retry(pause), pause);
    if (!this.supervised.isIntake) this.timer.unref();
  }

  private retry(pause: number): void {
    const { retry, state } = this.supervised;
    if (this.hasEndedRetries) return;
    const run = this.host.runner.start(retry, {}, () => (this.attempt = undefined));
    if (run?.record.status === undefined) this.attempt = run;
    // The task is not due while a call by hand is starting or stopping the component.
    if (!run && state.is('retrying')) this.retryAfter(pause);
  }

  private logFailure(isFirst: boolean, count: number, pause: number): void {
    const { retry, state, isService } = this.supervised;
    const problem = problemOf(state.error);
    const next = this.hasEndedRetries
      ? ''
      : `, and is ${isService ? 'restarted' : 'tried again in the background'} in ${showDuration(pause)}`;
    if (!isFirst)
      logger.warn(`${retry.name} has failed ${showCount(count, 'more time')}${next}: ${problem}`);
    else if (isService)
      logger.error(`${retry.name} failed${next}: ${problem}`, stacksOf(state.error));
    else logger.warn(`${retry.name} failed${next}: ${problem}`);
  }

  private logLastFailure(): void {
    const { retry, state } = this.supervised;
    const often = state.failures > 1 ? ` ${state.failures} times in a row` : '';
    const line = `${retry.name} has failed${often} and has no retries left, so the app shuts down: ${problemOf(state.error)}`;
    logger.error(line, stacksOf(state.error));
  }
}

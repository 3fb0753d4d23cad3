import { showDuration } from '../errors/error.text.js';
import { isOnlyLogged, SKIPPED, type Task } from './task.js';
import { pauseAfter } from './task.options.js';
import { isTeardown, type TaskRecord, type TaskStatus } from './task.record.js';
import { completionOf } from './task.result.js';

/** What a run needs from the runner that owns it. */
export interface RunHost {
  /** A signal that aborts with `own` and with the app's, even after the task has ended. */
  combineWithAppSignal(own: AbortSignal): AbortSignal;
  now(): number;
  /** The longest that an attempt may be waited for from now on, whatever its own timeout. */
  readonly limit: number | undefined;
  checkResult(name: string, value: unknown): void;
  onPending(run: TaskRun): void;
  onEnd(run: TaskRun): void;
  emit(event: 'retry', run: TaskRun, pause: number): void;
  emit(event: 'lateSuccess', run: TaskRun, hasSpentSignal: boolean): void;
}

/**
 * One task from its first attempt to its end: timeout, retry and cancellation. A callback that
 * returns no promise ends within `begin()`, and costs no timer, signal or promise.
 */
export class TaskRun {
  /** Whether the tasks that wait for this run may go on. It is set when the run ends. */
  passed = false;
  /** The time limit that it overran, if that is how its last attempt ended. */
  overran: number | undefined;
  /** What it was waiting for when it overran. */
  lastDetail: string | undefined;
  /** The names of the work that was unfinished then. */
  lastUnfinished: string[] | undefined;
  /** Names the tasks or providers that wait for this run. */
  waiters: (() => string[]) | undefined;
  private attempt: AbortController | undefined;
  private timer: NodeJS.Timeout | undefined;
  private cancelled = false;

  constructor(
    readonly task: Task,
    readonly record: TaskRecord,
    readonly timeout: number | undefined,
    private readonly host: RunHost,
    readonly listeners: Array<(run: TaskRun) => void>,
  ) {}

  begin(call = this.task.run): void {
    const { host } = this;
    const attempt = new AbortController();
    const isTeardownTask = isTeardown(this.task.stage);
    let signal: AbortSignal | undefined;
    const context = {
      attempt: ++this.record.attempts,
      // Most callbacks never read it, so it is made on demand.
      get signal() {
        return (signal ??= isTeardownTask
          ? attempt.signal
          : host.combineWithAppSignal(attempt.signal));
      },
    };
    this.attempt = attempt;
    this.overran = undefined;
    this.task.onAttempt?.(attempt);
    let result: unknown;
    let completion: PromiseLike<unknown> | undefined;
    try {
      result = call(context);
      completion = completionOf(result, attempt);
    } catch (error) {
      return this.fail(attempt, error);
    }
    if (!completion) return this.succeed(attempt, result, false);

    host.onPending(this);
    const limit = host.limit ?? this.timeout;
    if (limit !== undefined) this.timer = setTimeout(() => this.timeOut(limit), limit);
    Promise.resolve(completion).then(
      (value) => this.succeed(attempt, value, signal !== undefined),
      (error: unknown) => this.fail(attempt, error),
    );
  }

  /** Asks the callback to end, and tries no more. The run goes on until the callback does end. */
  cancel(reason: unknown): void {
    this.cancelled = true;
    if (this.attempt) this.attempt.abort(reason);
    else this.end('cancelled', false);
  }

  /** Stops waiting for the callback, which has overrun `limit`. */
  stopWaiting(limit: number): void {
    this.overrun(limit);
    this.end(this.cancelled ? 'cancelled' : 'timed-out', false);
  }

  /** Gives the callback `limit` more to end, unless it has ended by then. */
  stopWaitingAfter(limit: number): void {
    if (this.record.status) return;
    const timer = setTimeout(() => this.stopWaiting(limit), limit);
    this.listeners.push(() => clearTimeout(timer));
  }

  private timeOut(limit: number): void {
    this.overrun(limit);
    this.retryOrEnd('timed-out');
  }

  private overrun(limit: number): void {
    const { attempt } = this;
    this.attempt = undefined;
    this.overran = limit;
    this.lastDetail = this.task.detail?.();
    this.lastUnfinished = this.task.unfinished?.();
    const message = `${this.task.name} timed out after ${showDuration(limit)}`;
    attempt?.abort(new DOMException(message, 'TimeoutError'));
  }

  private succeed(attempt: AbortController, value: unknown, hasTakenSignal: boolean): void {
    const isLate = attempt !== this.attempt;
    this.host.checkResult(this.task.name, value);
    this.task.completed = true;
    this.task.onSuccess?.(isLate && hasTakenSignal);
    if (isLate) {
      this.host.emit('lateSuccess', this, hasTakenSignal);
      const isPausing = !this.attempt && this.record.status === undefined;
      if (isPausing && this.task.hasSucceededLate?.()) this.endWithLateSuccess();
      return;
    }
    this.end(this.cancelled ? 'cancelled' : value === SKIPPED ? 'skipped' : 'ok', true);
  }

  private fail(attempt: AbortController, error: unknown): void {
    if (attempt !== this.attempt) return;
    this.attempt = undefined;
    this.record.error = error;
    this.retryOrEnd('failed');
  }

  private retryOrEnd(status: TaskStatus): void {
    const policy = this.task.settings?.retry;
    if (this.cancelled) return this.end('cancelled', false);
    if (this.task.hasSucceededLate?.()) return this.endWithLateSuccess();
    const isFinal = status === 'failed' && this.task.isFinal?.(this.record.error);
    if (!policy || isFinal || this.record.attempts > policy.retries) {
      if (isOnlyLogged(this.task)) this.task.completed = true;
      return this.end(status, false);
    }
    const pause = pauseAfter(this.record.attempts, policy);
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.retry(), pause);
    this.host.onPending(this);
    this.host.emit('retry', this, pause);
  }

  /** An attempt of an earlier run of the same task may have succeeded during the pause. */
  private retry(): void {
    if (this.task.hasSucceededLate?.()) this.endWithLateSuccess();
    else this.begin();
  }

  private endWithLateSuccess(): void {
    this.overran = this.record.error = undefined;
    this.end('ok', true);
  }

  private end(status: TaskStatus, succeeded: boolean): void {
    const { record } = this;
    if (record.status) return;
    if (this.timer) clearTimeout(this.timer);
    this.attempt = undefined;
    this.passed = succeeded || isOnlyLogged(this.task);
    record.status = status;
    record.durationMs = this.host.now() - record.startMs;
    this.task.onEnd?.(this);
    this.host.onEnd(this);
  }
}

import { redact } from '../engine/errors/error.text.js';
import { errorOf } from '../engine/tasks/task.failure.js';
import { isOnlyLogged } from '../engine/tasks/task.js';
import { hasFailed } from '../engine/tasks/task.record.js';
import { isAbort } from '../engine/tasks/task.result.js';
import type { TaskRun } from '../engine/tasks/task.run.js';
import type { TaskRunner } from '../engine/tasks/task.runner.js';
import { OnceAMinute } from '../engine/time/once.a.minute.js';
import { TaskFailedEvent } from '../features/events/application.events.js';
import type { EventBus } from '../features/events/event.bus.js';

/** The names of tracked work may have an id in them, so only this many are remembered. */
const MAX_NAMES = 1000;

/** Publishes a `TaskFailedEvent` for each failure that no caller is told of. */
export class FailurePublisher {
  /** Whether a background runner that is not optional has failed, which fails a job. */
  hasRunnerFailed = false;
  /** By task name. The name that failed longest ago comes first. */
  private readonly counters = new Map<string, OnceAMinute>();

  constructor(
    private readonly runner: TaskRunner,
    private readonly bus: EventBus,
    private readonly sourceOf: () => unknown,
  ) {
    runner.on('end', (run) => this.onEnd(run));
  }

  /** Publishes at most once a minute for one task, unless this is a service's last failure. */
  publish(task: string, error: unknown, isLast = false): void {
    const { counters } = this;
    const counter = counters.get(task) ?? new OnceAMinute();
    counters.delete(task);
    counters.set(task, counter);
    if (counters.size > MAX_NAMES) counters.delete(counters.keys().next().value!);
    const count = counter.count(isLast);
    if (count !== undefined)
      this.bus.publishFailure(new TaskFailedEvent(this.sourceOf(), redact(task), error, count));
  }

  private onEnd(run: TaskRun): void {
    const { task } = run;
    if (!this.hasFailed(run) || !isOnlyLogged(task)) return;
    // A supervisor publishes its own, and the waits of the drain are no callbacks of the app's.
    const isOwnWait = !task.component && (task.stage === 'closing' || task.stage === 'drain');
    if (task.isSupervised || task.isFailureListener || isOwnWait) return;
    const isRunner = task.stage === 'background' && !task.unlisted;
    this.hasRunnerFailed ||= isRunner && !task.settings?.optional;
    this.publish(task.name, errorOf(run));
  }

  /** Work that shutdown has cancelled has failed only if it overran, or threw an error of its own. */
  private hasFailed({ record, overran }: TaskRun): boolean {
    if (record.status !== 'cancelled') return hasFailed(record);
    const { error } = record;
    return overran !== undefined || (error !== undefined && !isAbort(error, this.runner.signal));
  }
}

import {
  context,
  ROOT_CONTEXT,
  SpanStatusCode,
  trace,
  type Context,
  type Span,
  type Tracer,
} from '@opentelemetry/api';
import type { ExtendedApp, Hooks } from '../../application/extension.js';
import { fieldOf, messageOf, stackOf } from '../../engine/errors/error.text.js';
import { hasFailed, isTeardown } from '../../engine/tasks/task.record.js';
import type { TaskRun } from '../../engine/tasks/task.run.js';
import type { BootReport } from '../report/boot.timeline.js';
import type { StartupReporter } from '../report/startup.reporter.js';

/** The spans of one app. */
export class ApplicationSpans implements Hooks {
  private boot: Span | undefined;
  private shutdown: Span | undefined;
  private readonly phases = new Map<string, Span>();
  private readonly tasks = new Map<TaskRun, Span>();

  constructor(
    private readonly tracer: Tracer,
    private readonly app: ExtendedApp,
    private readonly flush: () => Promise<void>,
  ) {
    this.boot = this.start('boot', undefined, this.timeline.phases[0].startMs);
  }

  aroundTask(run: TaskRun, begin: () => void): void {
    const { name, stage } = run.record;
    const parent = isTeardown(stage) ? this.shutdown : this.boot && this.openPhases();
    const span = this.start(name, parent).setAttribute('startup.stage', stage);
    this.tasks.set(run, span);
    context.with(whileRunning(run, span), begin);
  }

  onTaskEnd(run: TaskRun): void {
    const { record } = run;
    const span = this.tasks.get(run);
    this.tasks.delete(run);
    span?.setAttributes({ 'startup.status': record.status, 'startup.attempts': record.attempts });
    if (hasFailed(record)) {
      const error = record.error ?? `${record.name} timed out`;
      if (span) fail(span, error);
      if (isTeardown(record.stage) && this.shutdown) fail(this.shutdown, error);
    }
    span?.end();
  }

  onReady(): void {
    this.endBoot();
  }

  onEnding(): void {
    const { state } = this.app;
    if (state.is('failed') && this.boot) fail(this.boot, state.reason);
    this.endBoot();
    this.shutdown = this.start('shutdown', undefined);
  }

  onReleased(): Promise<void> {
    this.shutdown?.end();
    this.shutdown = undefined;
    return this.flush();
  }

  private get timeline(): BootReport {
    return this.app.find<StartupReporter>('report')!.boot.report();
  }

  /** Begins the span of each phase that has none yet, and returns the latest. */
  private openPhases(): Span {
    const { phases } = this.timeline;
    for (const { name, startMs } of phases) {
      if (!this.phases.has(name)) this.phases.set(name, this.start(name, this.boot, startMs));
    }
    return this.phases.get(phases.at(-1)!.name)!;
  }

  private endBoot(): void {
    if (!this.boot) return;
    this.openPhases();
    const { phases, providers, durationMs } = this.timeline;
    for (const { name, module, startMs, durationMs } of providers) {
      this.start(name, this.phases.get('constructing'), startMs)
        .setAttribute('startup.module', module)
        .end(timeOf(startMs + durationMs));
    }
    for (const { name, startMs, durationMs } of phases)
      this.phases.get(name)!.end(timeOf(startMs + durationMs));
    this.boot.end(timeOf(phases[0].startMs + durationMs));
    this.boot = undefined;
  }

  private start(name: string, parent: Span | undefined, startMs?: number): Span {
    const options = startMs === undefined ? {} : { startTime: timeOf(startMs) };
    return this.tracer.startSpan(
      name,
      options,
      parent ? trace.setSpan(ROOT_CONTEXT, parent) : ROOT_CONTEXT,
    );
  }
}

function timeOf(sinceProcessBegan: number): number {
  return performance.timeOrigin + sinceProcessBegan;
}

function fail(span: Span, error: unknown): void {
  const [name, message] = [fieldOf(error, 'name'), messageOf(error)];
  span.recordException({
    name: typeof name === 'string' ? name : 'Error',
    message,
    stack: stackOf(error),
  });
  span.setStatus({ code: SpanStatusCode.ERROR, message });
}

/**
 * A context that has the span only until its task ends. A timer or a server that the task began
 * inherits the context, and would otherwise add to the boot's trace for as long as the app runs.
 */
function whileRunning({ record }: TaskRun, span: Span): Context {
  const during = trace.setSpan(ROOT_CONTEXT, span);
  const current = (): Context => (record.status === undefined ? during : ROOT_CONTEXT);
  return {
    getValue: (key) => current().getValue(key),
    setValue: (key, value) => current().setValue(key, value),
    deleteValue: (key) => current().deleteValue(key),
  };
}

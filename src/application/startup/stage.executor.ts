import { fieldOf } from '../../engine/errors/error.text.js';
import { StartupError } from '../../engine/errors/startup.error.js';
import { schedule } from '../../engine/graph/graph.scheduler.js';
import type { Step } from '../../engine/graph/graph.step.js';
import { failureOf } from '../../engine/tasks/task.failure.js';
import type { TaskRun } from '../../engine/tasks/task.run.js';
import type { Component } from '../../features/discovery/component.js';
import type { Parts } from '../application.parts.js';

/** One step of startup. Each is planned when its turn comes, and ends before the next. */
export interface Stage {
  /**
   * The stage's heading in a dry run. A stage with none is left out, so its `plan` may have
   * effects.
   */
  readonly title?: string;
  readonly plan: (components: readonly Component[], app: Parts) => Step[];
  /** What a lazy load plans it for: the loaded components, or those and all that they inject. */
  readonly lazy?: 'loaded' | 'with-needs';
  /**
   * Whether the stage starts taking work. A lazy load skips such a stage once shutdown has begun.
   */
  readonly invitesWork?: boolean;
  /** Whether startup goes on without waiting for the stage's tasks. */
  readonly detached?: boolean;
  /** If set, all its tasks run whatever fails, and this makes one error of the failures. */
  readonly refuse?: (failures: readonly TaskRun[]) => StartupError;
}

/** Runs the stages of startup, and turns their failures into the error that the caller gets. */
export class StageExecutor {
  constructor(
    private readonly app: Parts,
    /** What fails if a task does, such as `Startup`. */
    private readonly activity: string,
    private readonly halt: AbortSignal,
  ) {}

  async run(stage: Stage, components: readonly Component[]): Promise<void> {
    const { app, halt } = this;
    const { runner, settings } = app;
    halt.throwIfAborted();
    const steps = stage.plan(components, app);
    if (steps.length === 0) return;
    if (stage.detached) return void schedule(runner, steps, { halt }).catch(() => {});
    const options = {
      halt,
      concurrency: settings.concurrency,
      keepGoing: !!stage.refuse,
      caller: this.activity.toLowerCase(),
    };
    const failures = await schedule(runner, steps, options);
    if (failures.length > 0) throw stage.refuse?.(failures) ?? this.errorOf(failures[0]);
  }

  private errorOf(run: TaskRun): unknown {
    const { error, stage, name } = run.record;
    const explanation = failureOf(run, this.activity);
    if (!run.task.rethrowsAsIs || run.overran !== undefined) return explanation;
    if ((stage === 'listen' || stage === 'intake') && fieldOf(error, 'code') === 'EADDRINUSE') {
      return portTaken(error, name);
    }
    if (run.task.fix) return explanation;
    this.app.launch?.explain(error, explanation);
    return error;
  }
}

/**
 * Explains a taken port. It keeps Node's code and fields, so that handlers written for bare Nest
 * still recognise it.
 */
function portTaken(cause: unknown, task: string): StartupError {
  const { errno, syscall, address, port } = cause as Record<string, unknown>;
  const error = new StartupError('EADDRINUSE', `Startup failed in ${task} (the port is taken).`, {
    task,
    cause,
    fix: 'stop what is using that port, or listen on another.',
  });
  return Object.assign(error, { errno, syscall, address, port });
}

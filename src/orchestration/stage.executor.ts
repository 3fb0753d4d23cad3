import type { Component } from '../discovery/component.js';
import type { SwitchedOff } from '../discovery/declaration.reader.js';
import { fieldOf } from '../errors/error.text.js';
import { StartupError } from '../errors/startup.error.js';
import { RUNNER } from '../runners/runner.decorators.js';
import { schedule } from '../tasks/graph.scheduler.js';
import { failureOf } from '../tasks/task.failure.js';
import type { TaskRun } from '../tasks/task.run.js';
import { WEB_LISTENER } from '../web/web-listener.decorator.js';
import type { ApplicationParts } from './application.parts.js';
import type { Stage } from './startup.sequence.js';

/** Runs stages on the way up, and turns their failures into the error that the caller gets. */
export class StageExecutor {
  /** The last error that was passed on unchanged, with the account that it would have had. */
  passedOn: { error: unknown; account: StartupError } | undefined;

  constructor(
    private readonly parts: ApplicationParts,
    /** What fails if a task does, such as `Startup`. */
    private readonly activity: string,
    private readonly halt: AbortSignal,
  ) {}

  /** Refuses components whose declarations cannot take effect. Gives what is switched off. */
  vet(components: readonly Component[]): SwitchedOff[] {
    const { registry, runners, web, settings } = this.parts;
    const problems = registry.reader.problems.splice(0);
    const switchedOff = registry.reader.switchedOff.splice(0);
    if (problems.length > 0) throw combine(problems);
    if (registry.reader.kinds.has(WEB_LISTENER)) web.check(components);
    if (!registry.reader.kinds.has(RUNNER)) return switchedOff;
    if (settings.runners) runners.check(components);
    for (const { task } of settings.runners ? [] : runners.find(components)) {
      switchedOff.push({
        name: task.name,
        stage: task.stage,
        reason: 'the option "runners" is false',
      });
    }
    return switchedOff;
  }

  async run(stage: Stage, components: readonly Component[]): Promise<void> {
    const { runner, registry, settings } = this.parts;
    const { halt } = this;
    halt.throwIfAborted();
    if (stage.kind && !registry.reader.kinds.has(stage.kind)) return;
    const steps = stage.plan(components);
    if (steps.length === 0) return;
    if (stage.detached) return void schedule(runner, steps, { halt }).catch(() => {});
    const options = { halt, concurrency: settings.concurrency, keepGoing: !!stage.refuse };
    const failures = await schedule(runner, steps, options);
    if (failures.length > 0) throw stage.refuse?.(failures) ?? this.errorOf(failures[0]);
  }

  private errorOf(run: TaskRun): unknown {
    const { error, stage, name } = run.record;
    const account = failureOf(run, this.activity);
    if (!run.task.native || run.overran !== undefined) return account;
    if ((stage === 'listen' || stage === 'intake') && fieldOf(error, 'code') === 'EADDRINUSE') {
      return portTaken(error, name);
    }
    this.passedOn = { error, account };
    return error;
  }
}

/** Keeps Node's code and fields, so that handlers written for bare Nest still recognise it. */
function portTaken(cause: unknown, task: string): StartupError {
  const { errno, syscall, address, port } = cause as Record<string, unknown>;
  const error = new StartupError('EADDRINUSE', `Startup failed in ${task} (the port is taken).`, {
    task,
    cause,
    fix: 'stop what is using that port, or listen on another.',
  });
  return Object.assign(error, { errno, syscall, address, port });
}

function combine(problems: readonly StartupError[]): StartupError {
  const [first] = problems;
  const distinct = [...new Map(problems.map((it) => [it.message, it])).values()];
  if (distinct.length === 1) return first;
  const lines = distinct.map(({ problem, fix }) => `\n- ${problem} Try: ${fix}`).join('');
  const what = `${distinct.length} declarations cannot take effect:${lines}`;
  return new StartupError(first.code, what, { task: first.task, fix: 'correct each of them.' });
}

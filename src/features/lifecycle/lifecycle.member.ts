import type { Component } from '../discovery/component.js';
import type { Methods } from '../discovery/object.methods.js';
import { askNumber } from '../discovery/order.decorator.js';
import type { Task } from '../../engine/tasks/task.js';
import type { TaskContext } from '../../engine/tasks/task.options.js';
import { completionOf } from '../../engine/tasks/task.result.js';
import { LIFECYCLE, type LifecycleSettings, type StopCallback } from './lifecycle.decorators.js';

const CALL_DONE =
  'It has a parameter, so it is over only when it calls done(). Call that, or remove the parameter.';

/** One lifecycle component: its start, its stop, and whether it is running. */
export class LifecycleMember {
  readonly isIntake: boolean;
  readonly isPlain: boolean;
  readonly start: Task;
  readonly stop: Task;
  /** As last read. Stopping uses it, so that a `getPhase()` that throws cannot prevent a stop. */
  phase: number;
  /** Set for the last stop, after which `isRunning()` is not believed until a new start. */
  isFinal = false;
  private running = false;
  private retired = false;

  static of(component: Component): LifecycleMember | undefined {
    const declaration = component.declared(LIFECYCLE).at(-1);
    if (!declaration) return undefined;
    return component.once(LIFECYCLE, () => new LifecycleMember(component, declaration.options));
  }

  private constructor(
    private readonly component: Component,
    private readonly settings: LifecycleSettings,
  ) {
    this.isIntake = settings.intake ?? false;
    this.isPlain = settings.plain ?? false;
    this.phase = settings.phase ?? 0;
    this.start = {
      ...component.task(this.isIntake ? 'intake' : 'start', 'start', settings),
      isDue: () => !this.isRunning(),
      onSuccess: () => {
        this.running = true;
        this.retired = false;
      },
    };
    const stopSettings = { name: settings.name && `${settings.name}.stop` };
    this.stop = {
      ...component.task('stop', 'stop', stopSettings, (context) => this.callStop(context)),
      isDue: () => !this.retired && this.isRunning(),
      explain: () => (declaresCallback(component) ? CALL_DONE : ''),
    };
  }

  get wasStarted(): boolean {
    return this.running;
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

  isRunning(): boolean {
    return Boolean(this.component.ask('isRunning') ?? this.running);
  }

  private callStop(context: TaskContext): unknown {
    const { component } = this;
    this.running = false;
    this.retired = this.isFinal;
    if (!declaresCallback(component)) return component.call('stop');
    return new Promise<void>((resolve, reject) => {
      const done: StopCallback = (error) => (error ? reject(error) : resolve());
      completionOf(component.call('stop', done, context), context)?.then(undefined, reject);
    });
  }
}

/** Some spies hide a function's parameters, so the class is asked as well. */
function declaresCallback({ instance, prototype }: Component): boolean {
  const inherited = (prototype as Methods | null)?.stop;
  return instance!.stop.length > 0 || (inherited?.length ?? 0) > 0;
}

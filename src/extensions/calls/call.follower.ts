import { performance } from 'node:perf_hooks';
import { until } from '../../application/drain/waiting.js';
import { showCount, showDuration, showList } from '../../engine/errors/error.text.js';
import { runTask } from '../../engine/graph/graph.scheduler.js';
import { internalTask, type Task } from '../../engine/tasks/task.js';
import { untilAborted } from '../../engine/tasks/task.result.js';
import type { TaskRun } from '../../engine/tasks/task.run.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';
import { within } from '../../engine/time/deadline.js';
import { nextTurn } from '../../engine/time/real.timers.js';
import { INTAKE_HOOKS_ADVICE } from '../../features/initialization/intake.hooks.js';
import { logger } from '../../nest/startup.logger.js';
import { claim, wrapMethods, type Caller, type MethodInfo } from './class.methods.js';
import { ClosingCalls, type AwaitedCalls } from './closing.calls.js';
import { unwrapExternalHandlers } from './external.handlers.js';
import type { InstanceWatcher } from './instance.watch.js';
import { RunningCalls, type RequestFinder } from './running.calls.js';

/** How many times shutdown waits again for the calls that the last ones have left running. */
const LINKS = 5;

interface Uses {
  readonly runner: TaskRunner;
  /** For all of the waits of one shutdown together. */
  readonly limit: number;
  readonly drainTimeout: number;
  readonly findRequest: RequestFinder | undefined;
}

/** Follows the running calls of one app's providers, and waits for them. */
export class CallFollower implements InstanceWatcher, Caller {
  private readonly classes = new Set<object>();
  private readonly wrapped = new Set<object>();
  private isWrapping = false;
  /** Unset if the option is off. */
  private uses: Uses | undefined;
  /** Set between `start()` and `stop()`. */
  private running: RunningCalls | undefined;
  /** The provider whose lifecycle callback the runner is about to call. */
  private lifecycleTarget: unknown;
  private closing = new ClosingCalls();
  private closeCount = 0;
  private timeSpent = 0;
  /** The calls that this shutdown has said that it goes on without. */
  private readonly givenUp = new Set<string>();

  /** Wraps the classes that have been seen, and those that follow. */
  wrapClasses(): void {
    this.isWrapping = true;
    unwrapExternalHandlers();
    for (const it of this.classes) wrapMethods(it, this.wrapped);
  }

  configure(uses: Uses): void {
    this.wrapClasses();
    this.uses = uses;
  }

  /** Follows the calls that begin from now on, if the option is on. */
  start(): void {
    this.running ??= this.uses && new RunningCalls(this.uses.drainTimeout, this.uses.findRequest);
  }

  stop(): void {
    this.running = undefined;
    this.closing = new ClosingCalls();
    this.timeSpent = 0;
    this.givenUp.clear();
  }

  onClass(prototype: object): void {
    if (this.isWrapping) wrapMethods(prototype, this.wrapped);
    else this.classes.add(prototype);
  }

  onInstance(instance: object): void {
    claim(instance, this);
  }

  call(method: MethodInfo, instance: object, args: unknown[]): unknown {
    const isLifecycle = instance === this.lifecycleTarget;
    this.lifecycleTarget = undefined;
    const { closeCount } = this;
    const result = method.original.apply(instance, args);
    // A method that returns the promise of `close()` does not await it, so no stack trace shows it.
    const mayReturnClose = !method.isAsync && this.closeCount !== closeCount;
    return isLifecycle || mayReturnClose ? result : this.follow(method, instance, args, result);
  }

  follow(method: MethodInfo, instance: object, args: unknown[], result: unknown): unknown {
    return this.running ? this.running.follow(method, instance, args, result) : result;
  }

  aroundTask({ task }: TaskRun, begin: () => void): void {
    this.lifecycleTarget = (task.component as { instance?: object } | undefined)?.instance;
    begin();
    this.lifecycleTarget = undefined;
  }

  /** The caller of `close()` awaits the result too. */
  onClose(): Promise<void> | undefined {
    this.closeCount++;
    return this.running && this.closing.watch();
  }

  /** Waits for at most `timeLeft`, and names what is left. That is no failure. */
  async finish(timeLeft: number): Promise<void> {
    // Past `shutdown.timeout`, nothing is waited for.
    if (!this.running || this.uses!.runner.limit === 0) return;
    const { runner, limit, drainTimeout } = this.uses!;
    const total = Math.min(limit, drainTimeout, this.timeSpent + timeLeft);
    const beganAt = performance.now();
    const timeUp = new AbortController();
    const wait: Task['run'] = async ({ signal }) => {
      const links = untilAborted(this.awaitLinks(timeUp.signal), signal);
      const left = Math.max(0, total - this.timeSpent);
      if (!(await within(left, links).finally(() => timeUp.abort()))) this.giveUp(total);
    };
    const count = (): number => this.awaited.reduce((sum, it) => sum + it.count, 0);
    const task = {
      ...internalTask('running calls', 'drain', wait),
      isQuiet: () => this.names.length === 0,
      detail: () => showCount(count(), 'call'),
      unfinished: () => this.names,
      explain: () => INTAKE_HOOKS_ADVICE,
    };
    await runTask(runner, task);
    this.timeSpent += performance.now() - beganAt;
  }

  private async awaitLinks(signal: AbortSignal): Promise<void> {
    for (let link = 0; link < LINKS; link++) {
      await nextTurn(); // An event listener may begin a turn after the call that emitted the event.
      const left = this.awaited;
      if (left.length === 0) return;
      await until(() => {
        while (left.at(-1)?.isOver) left.pop();
        return left.length === 0;
      }, signal);
    }
  }

  private giveUp(time: number): void {
    const isFirst = this.givenUp.size === 0;
    const names = this.names.filter((it) => !this.givenUp.has(it) && this.givenUp.add(it));
    this.running?.clear();
    this.closing = new ClosingCalls();
    if (names.length === 0) return;
    if (!isFirst) return logger.warn(`No time is left for these calls either: ${showList(names)}.`);
    logger.warn(
      `Shutdown goes on after ${showDuration(time)} without calls that are still running: ${showList(names)}. Raise "shutdown.awaitCalls", or end them on StartupService.signal. ${INTAKE_HOOKS_ADVICE}`,
    );
  }

  private get awaited(): AwaitedCalls[] {
    return this.closing.awaitedOf(this.running?.all ?? []);
  }

  private get names(): string[] {
    const calls = this.awaited.flatMap(({ list }) => list.filter((it) => !it.isRefused));
    return [...new Set(calls.map(({ name }) => name))];
  }
}

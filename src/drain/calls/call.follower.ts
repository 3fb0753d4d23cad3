import { showCount, showDuration, showList } from '../../errors/error.text.js';
import type { InstanceWatcher } from '../../nest/instance.watch.js';
import { logger } from '../../nest/startup.logger.js';
import { patch } from '../../patching/patch.js';
import { planTogether } from '../../tasks/graph.planner.js';
import { schedule } from '../../tasks/graph.scheduler.js';
import { nextTurn } from '../../tasks/real.timers.js';
import { internalTask } from '../../tasks/task.js';
import type { TaskRun } from '../../tasks/task.run.js';
import type { TaskObserver, TaskRunner } from '../../tasks/task.runner.js';
import { until, within } from '../waiting.js';
import { claim, wrapMethods, type Caller, type MethodInfo } from './class.methods.js';
import { RunningCalls, type Calls } from './running.calls.js';

/** How many times shutdown waits again for the calls that the last ones have left running. */
const LINKS = 5;

/** `shutdown.awaitCalls`: follows the running calls of one app's providers, and waits for them. */
export class CallFollower implements InstanceWatcher, Caller, TaskObserver {
  private readonly classes = new Set<object>();
  private readonly wrapped = new Set<object>();
  private isWrapping = false;
  /** Set from ready until the drain is over. */
  private running: RunningCalls | undefined;
  /** The provider whose lifecycle callback the runner is about to call. */
  private lifecycleTarget: unknown;
  /** The stack of each call of `close()`. The methods on it may be waiting for shutdown itself. */
  private closers = '';
  private readonly givenUp = new WeakSet<Calls>();
  private timeLeft = 0;
  private runner: TaskRunner | undefined;

  /** Wraps the classes that have been seen, and those that follow. */
  wrapClasses(): void {
    this.isWrapping = true;
    for (const it of this.classes) wrapMethods(it, this.wrapped);
  }

  start(runner: TaskRunner, limit: number, drainTimeout: number): void {
    this.runner = runner;
    this.closers = '';
    this.timeLeft = limit;
    this.running = new RunningCalls(drainTimeout);
    runner.observers.push(this);
  }

  stop(): void {
    this.running = undefined;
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
    const result = method.original.apply(instance, args);
    return this.running && !isLifecycle ? this.running.follow(method, instance, result) : result;
  }

  around({ task }: TaskRun, begin: () => void): void {
    this.lifecycleTarget = (task.component as { instance?: object } | undefined)?.instance;
    begin();
    this.lifecycleTarget = undefined;
  }

  onClose(): void {
    if (!this.running) return;
    const restore = patch(Error, 'stackTraceLimit', () => 200);
    this.closers += new Error().stack;
    restore?.();
  }

  /** Waits for at most `limit`, and names what is left. That is no failure. */
  async finish(limit: number): Promise<void> {
    if (!this.running) return;
    const [time, beganAt] = [Math.min(limit, this.timeLeft), performance.now()];
    const timeUp = new AbortController();
    const wait = async (): Promise<void> => {
      if (await within(time, this.awaitLinks(timeUp.signal))) return;
      timeUp.abort();
      this.giveUp(time);
    };
    const task = {
      ...internalTask('running calls', 'drain', wait),
      detail: () =>
        showCount(
          this.awaited.reduce((sum, it) => sum + it.count, 0),
          'call',
        ),
      explain: () => `Unfinished: ${namesOf(this.awaited)}.`,
    };
    await schedule(this.runner!, planTogether([task]));
    this.timeLeft = Math.max(0, this.timeLeft - (performance.now() - beganAt));
  }

  private async awaitLinks(signal: AbortSignal): Promise<void> {
    for (let link = 0; link < LINKS; link++) {
      await nextTurn(); // An event listener may begin a turn after the call that emitted the event.
      const calls = new Set(this.awaited);
      if (calls.size === 0) return;
      await until(() => !this.awaited.some((it) => calls.has(it)), signal);
    }
  }

  private giveUp(time: number): void {
    const left = this.awaited;
    if (left.length === 0) return;
    for (const call of left) this.givenUp.add(call);
    logger.warn(
      `Shutdown goes on after ${showDuration(time)} without calls that are still running: ${namesOf(left)}. Raise "shutdown.awaitCalls", or end them on StartupService.signal.`,
    );
  }

  private get awaited(): Calls[] {
    const isOnStack = (name: string): boolean => this.closers.includes(` ${name} `);
    const isClosing = (it: Calls): boolean => isOnStack(nameOf(it)) || isOnStack(`Proxy.${it.key}`);
    return (this.running?.all ?? []).filter((it) => !this.givenUp.has(it) && !isClosing(it));
  }
}

function nameOf({ instance, key }: Calls): string {
  return `${(Object.getPrototypeOf(instance) as object | null)?.constructor?.name}.${key}`;
}

function namesOf(calls: readonly Calls[]): string {
  return showList([...new Set(calls.map(nameOf))]);
}

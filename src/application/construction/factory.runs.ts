import { redact, showDuration, showList } from '../../engine/errors/error.text.js';
import { StartupError } from '../../engine/errors/startup.error.js';
import type { Instantiation } from '../../nest/construction.interceptor.js';
import { tokenName, type Wrapper } from '../../nest/instance.wrapper.js';
import { sinceProcessBegan, type BootTimeline } from '../../extensions/report/boot.timeline.js';
import { internalTask } from '../../engine/tasks/task.js';
import { isThenable } from '../../engine/tasks/task.result.js';
import type { TaskRun } from '../../engine/tasks/task.run.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';
import { ThreadBlocks } from '../../extensions/report/thread.blocks.js';

interface Uses {
  readonly runner: TaskRunner;
  readonly boot: BootTimeline;
  /** The providers that inject this one. */
  waitersOf(wrapper: Wrapper): string[];
  /** A component that stands for a factory with these arguments. */
  componentOf(args: readonly unknown[]): object;
  /** Nothing for a provider that the report leaves out. */
  reportedName(wrapper: Wrapper): string | undefined;
  onPending(): void;
  onOverrun(error: StartupError): void;
}

/** Times constructors and factories, and runs each factory that has to wait as a task. */
export class FactoryRuns {
  private readonly pending = new Map<TaskRun, { startMs: number; timer?: NodeJS.Timeout }>();
  private readonly begun = new Set<() => void>();
  private readonly blocks = new ThreadBlocks();
  private timeout: number | undefined;

  constructor(private readonly uses: Uses) {}

  /** The options may come from a factory themselves, so some may have begun already. */
  setTimeout(timeout: number | undefined): void {
    this.timeout = timeout;
    for (const run of this.pending.keys()) this.arm(run);
  }

  /** `onBuilt` is called ahead of everything that waits for the instance. */
  run(
    { wrapper, args, call }: Instantiation,
    onBuilt: (instance: unknown) => void,
  ): Promise<unknown> {
    const startMs = sinceProcessBegan();
    const { instance, returned } = call();
    const blockedMs = sinceProcessBegan() - startMs;
    instance.then(onBuilt, () => {});
    this.blocks.onReturn(() => describe(wrapper), blockedMs);
    if (!isThenable(returned)) {
      this.record(wrapper, startMs, blockedMs);
      return instance;
    }
    // A factory that ends before the next tick did no I/O, so it does not become a task.
    const follow = (): void => this.follow({ wrapper, args }, instance, startMs);
    const onEnd = (): void => {
      const laterMs = this.blocks.onSettled(() => describe(wrapper), startMs);
      if (this.begun.delete(follow)) this.record(wrapper, startMs, blockedMs + laterMs);
    };
    if (this.begun.size === 0) process.nextTick(() => this.followBegun());
    this.begun.add(follow);
    instance.then(onEnd, onEnd);
    return instance;
  }

  get hasPending(): boolean {
    return this.pending.size > 0;
  }

  stop(): void {
    this.blocks.stop();
  }

  /** Makes a task of each factory that has begun and not ended. */
  followBegun(): void {
    for (const follow of this.begun) if (this.begun.delete(follow)) follow();
  }

  /** Gives up on what is pending, and returns the error that says so. */
  abandon(): StartupError | undefined {
    const runs = [...this.pending.keys()];
    if (runs.length === 0) return undefined;
    const error = factoryError(
      'TASK_FAILED',
      runs,
      'nothing is left that could settle its promise',
      'make the factory resolve or reject on every path, such as on an "error" event.',
    );
    for (const run of runs) run.cut(0);
    return error;
  }

  private follow(
    { wrapper, args }: Omit<Instantiation, 'call'>,
    instance: Promise<unknown>,
    startMs: number,
  ): void {
    const { uses, pending } = this;
    const task = {
      ...internalTask(describe(wrapper), 'init', () => instance),
      letsProcessExit: true,
      get component() {
        return uses.componentOf(args);
      },
    };
    const run = uses.runner.start(task, {}, (ended) => {
      clearTimeout(pending.get(ended)?.timer);
      pending.delete(ended);
      this.record(wrapper, startMs, sinceProcessBegan() - startMs);
    })!;
    run.waiters = () => uses.waitersOf(wrapper);
    pending.set(run, { startMs });
    this.arm(run);
    uses.onPending();
  }

  /** Not the runner's own timer, which would keep a process alive that has nothing left to do. */
  private arm(run: TaskRun): void {
    const { timeout } = this;
    if (timeout === undefined) return;
    const entry = this.pending.get(run)!;
    const overrun = (): void => {
      const error = factoryError(
        'TASK_TIMEOUT',
        [run],
        `timed out after ${showDuration(timeout)}`,
        'check that what it connects to is up, or raise factoryTimeout.',
      );
      run.cut(timeout);
      this.uses.onOverrun(error);
    };
    const elapsed = Math.floor(sinceProcessBegan() - entry.startMs);
    entry.timer = setTimeout(overrun, Math.max(0, timeout - elapsed)).unref();
  }

  private record(wrapper: Wrapper, startMs: number, durationMs: number): void {
    const name = this.uses.reportedName(wrapper);
    if (durationMs < 1 || !name) return;
    this.uses.boot.addProvider({
      name: redact(name),
      module: wrapper.host?.name ?? '',
      startMs,
      durationMs,
    });
  }
}

/** As in "the factory of SEARCH_CLIENT, in SearchModule". */
export function describe(wrapper: Wrapper): string {
  return `the ${wrapper.inject ? 'factory' : 'constructor'} of ${providerName(wrapper)}, in ${wrapper.host?.name}`;
}

export function providerName(wrapper: Wrapper): string {
  return (!wrapper.inject && wrapper.metatype?.name) || tokenName(wrapper);
}

function factoryError(
  code: 'TASK_FAILED' | 'TASK_TIMEOUT',
  runs: readonly TaskRun[],
  why: string,
  fix: string,
): StartupError {
  const names = runs.map(({ task }) => task.name);
  const waiters = [...new Set(runs.flatMap((run) => run.waiters?.() ?? []))];
  const waiting = waiters.length > 0 ? `\nWaiting for it: ${showList(waiters)}` : '';
  return new StartupError(code, `Startup failed in ${names.join(' and in ')} (${why}).${waiting}`, {
    task: names[0],
    fix,
  });
}

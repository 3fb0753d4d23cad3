import { messageOf } from '../engine/errors/error.text.js';
import { oncePer } from '../engine/once.per.js';
import { isThenable } from '../engine/tasks/task.result.js';
import type { TaskRun } from '../engine/tasks/task.run.js';
import { within } from '../engine/time/deadline.js';
import { TIME } from '../engine/time/timings.js';
import { findMissing } from '../nest/nest.checks.js';
import type { NestInternals } from '../nest/nest.host.js';
import { versionOf } from '../nest/package.version.js';
import { logger } from '../nest/startup.logger.js';
import type { Drain } from './drain/drain.js';
import type { WorkSource } from './drain/work.source.js';
import type { AppFacts, Extension, FoundProvider, Hooks } from './extension.js';

type Arguments<K extends keyof Hooks> = Parameters<NonNullable<Hooks[K]>>;
type Result<K extends keyof Hooks> = Exclude<ReturnType<NonNullable<Hooks[K]>>, void>;

/** Calls the extensions of one app. One that breaks gets one warning, and the app goes on. */
export class ExtensionDispatcher {
  private readonly attached = new Map<Extension, Hooks>();
  /** Some hooks are called for every provider or task, and few extensions have those. */
  private readonly byHook = new Map<keyof Hooks, Array<[Extension, Hooks]>>();
  private readonly seen = new WeakSet<object>();

  constructor(private readonly drain: Drain) {}

  attach(extension: Extension, facts: AppFacts): void {
    const hooks = this.contain(extension, () =>
      extension.attach({
        ...facts,
        addSource: (source) => (this.drain.add(this.guard(extension, source)), source),
        closeInTime: (source, close) =>
          this.drain.closeInTime(this.guard(extension, source), close),
        checkLibrary: (...args) => this.checkLibrary(extension, ...args),
        contain: (setUp) => this.contain(extension, setUp),
        heldResponses: () => this.tell('heldResponses').flat(),
        find: (name) => this.find(name),
      }),
    );
    if (hooks) this.attached.set(extension, hooks);
    this.byHook.clear();
  }

  find<H extends Hooks>(name: string): H | undefined {
    return [...this.attached].find(([it]) => it.name === name)?.[1] as H | undefined;
  }

  /** Returns what each extension has returned. No promise among that rejects. */
  tell<K extends keyof Hooks>(hook: K, ...args: Arguments<K>): Array<Result<K>> {
    const results = this.having(hook).map(([extension, hooks]): unknown =>
      this.contain(extension, () => Reflect.apply(hooks[hook]!, hooks, args)),
    );
    return results.filter((it) => it !== undefined) as Array<Result<K>>;
  }

  /** Waits for their promises, but not for long. */
  async tellAndWait(hook: 'onReady' | 'onReleased'): Promise<void> {
    await within(TIME.extension, Promise.all(this.tell(hook)));
  }

  showProviders(providers: readonly FoundProvider[], isWholeApp: boolean): void {
    const { seen } = this;
    const fresh = providers.filter(({ instance }) => !seen.has(instance) && seen.add(instance));
    this.tell('onProviders', fresh, isWholeApp);
  }

  /** Calls `begin` exactly once, whatever the extensions do. */
  aroundTask(run: TaskRun, begin: () => void): void {
    let outer = begin;
    for (const [extension, hooks] of this.having('aroundTask')) {
      const inner = [outer];
      const beginOnce = (): void => inner.pop()?.();
      outer = () => {
        this.contain(extension, () => hooks.aroundTask!(run, beginOnce));
        beginOnce();
      };
    }
    outer();
  }

  /** For an app that is about to call its first hook, by when it has set up its modules. */
  checkNeeds(app: NestInternals): void {
    for (const extension of this.attached.keys()) {
      const problem = extension.needs && findMissing(extension.needs, app);
      if (problem) this.warn(extension, problem, UPGRADE);
    }
  }

  private having(hook: keyof Hooks): Array<[Extension, Hooks]> {
    const found = this.byHook.get(hook) ?? [...this.attached].filter(([, hooks]) => hooks[hook]);
    this.byHook.set(hook, found);
    return found;
  }

  private checkLibrary(
    extension: Extension,
    library: string,
    isKnown: boolean,
    part = library,
  ): boolean {
    const [from, toMajor] = extension.supports![library];
    const version = versionOf(library);
    const isOld = version !== undefined && version.localeCompare(from, 'en', { numeric: true }) < 0;
    if (isKnown && !isOld) return true;
    const range = `it supports ${library} ${from} to ${toMajor}${version ? `, and finds ${version}` : ''}`;
    const problem = `This version of ${part} is not one that nestjs-startup knows (${range})`;
    this.warn(extension, problem, isOld ? `Upgrade ${library}.` : UPGRADE);
    return isKnown;
  }

  /** A failure to pause, flush or close is left as it is: the drain logs it as that source's. */
  private guard(extension: Extension, source: WorkSource): WorkSource {
    const contain = <T>(call: () => T): T | undefined => this.contain(extension, call);
    return {
      name: source.name,
      tier: source.tier,
      get isOpen() {
        return contain(() => source.isOpen) ?? false;
      },
      get isWorker() {
        return contain(() => source.isWorker);
      },
      get pause() {
        return source.pause?.bind(source);
      },
      flush: source.flush?.bind(source),
      close: source.close?.bind(source),
      running: () => contain(() => source.running()) ?? [],
      summarize: (count) => contain(() => source.summarize(count)) ?? '',
      cut: () => contain(() => source.cut?.()),
      resume: () => contain(() => source.resume?.()),
      dispose: () => contain(() => source.dispose?.()),
    };
  }

  private contain<T>(extension: Extension, call: () => T): T | undefined {
    const onError = (error: unknown): undefined => {
      const problem = `The ${extension.name} extension of nestjs-startup failed (${messageOf(error)})`;
      this.warn(extension, problem, 'Fix that cause if it is yours, or report it.');
    };
    try {
      const result = call();
      return isThenable(result) ? (result.then(undefined, onError) as T) : result;
    } catch (error) {
      return onError(error);
    }
  }

  private readonly warn = oncePer((extension: Extension, problem: string, fix: string): void =>
    logger.warn(`${problem}, so ${extension.loss}. ${fix}`),
  );
}

const UPGRADE = 'Upgrade nestjs-startup.';

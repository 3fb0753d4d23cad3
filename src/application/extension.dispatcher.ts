import { messageOf } from '../engine/errors/error.text.js';
import { oncePer } from '../engine/once.per.js';
import { isThenable } from '../engine/tasks/task.result.js';
import type { TaskRun } from '../engine/tasks/task.run.js';
import { within } from '../engine/time/deadline.js';
import { TIME } from '../engine/time/timings.js';
import { findMissing } from '../nest/nest.checks.js';
import type { NestInternals } from '../nest/nest.host.js';
import { isOlder, versionOf } from '../nest/package.version.js';
import { logger } from '../nest/startup.logger.js';
import type { Drain } from './drain/drain.js';
import type { WorkSource } from './drain/work.source.js';
import type { AppFacts, Extension, FoundProvider, Hooks } from './extension.js';
import { isIntegration } from './integrations.js';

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
    const hooks = this.warnIfFails(extension, () =>
      extension.attach({
        ...facts,
        addSource: (source) => (this.drain.add(this.guardSource(extension, source)), source),
        closeInTime: (source, close) =>
          this.drain.closeInTime(this.guardSource(extension, source), close),
        checkLibrary: (...args) => this.checkLibrary(extension, ...args),
        warnIfFails: (setUp) => this.warnIfFails(extension, setUp),
        heldResponses: () => this.notify('heldResponses').flat(),
        find: (name) => this.find(name),
      }),
    );
    if (hooks) this.attached.set(extension, hooks);
    this.byHook.clear();
  }

  find<H extends Hooks>(name: string): H | undefined {
    return [...this.attached].find(([it]) => it.name === name)?.[1] as H | undefined;
  }

  /**
   * Calls one hook of every extension, and returns their results. No promise among those rejects.
   */
  notify<K extends keyof Hooks>(hook: K, ...args: Arguments<K>): Array<Result<K>> {
    const results = this.implementersOf(hook).map(([extension, hooks]): unknown =>
      this.warnIfFails(extension, () => Reflect.apply(hooks[hook]!, hooks, args)),
    );
    return results.filter((it) => it !== undefined) as Array<Result<K>>;
  }

  /** Calls one hook of every extension, and waits up to 2 s for the promises that they return. */
  async notifyAndWait(hook: 'onReady' | 'onReleased'): Promise<void> {
    await within(TIME.extension, Promise.all(this.notify(hook)));
  }

  showProviders(providers: readonly FoundProvider[], isWholeApp: boolean): void {
    const { seen } = this;
    const fresh = providers.filter(({ instance }) => !seen.has(instance) && seen.add(instance));
    this.notify('onProviders', fresh, isWholeApp);
  }

  /** Calls `begin` exactly once, whatever the extensions do. */
  aroundTask(run: TaskRun, begin: () => void): void {
    let outer = begin;
    for (const [extension, hooks] of this.implementersOf('aroundTask')) {
      const inner = [outer];
      const beginOnce = (): void => inner.pop()?.();
      outer = () => {
        this.warnIfFails(extension, () => hooks.aroundTask!(run, beginOnce));
        beginOnce();
      };
    }
    outer();
  }

  /**
   * Checks an app's internals. Call it just before the first hook, when the app has set up its
   * modules.
   */
  checkNeeds(app: NestInternals): void {
    for (const extension of this.attached.keys()) {
      const problem = extension.needs && findMissing(extension.needs, app);
      if (problem) this.warn(extension, problem, UPGRADE);
    }
  }

  private implementersOf(hook: keyof Hooks): Array<[Extension, Hooks]> {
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
    const from = extension.supports![library];
    const version = versionOf(library);
    const isOld = version !== undefined && isOlder(version, from);
    if (isKnown && !isOld) return true;
    const range = `it supports ${library} ${from} or later${version ? `, and finds ${version}` : ''}`;
    const problem = `This version of ${part} is not one that nestjs-startup knows (${range})`;
    this.warn(extension, problem, isOld ? `Upgrade ${library}.` : UPGRADE);
    return isKnown;
  }

  /**
   * Turns a source's errors into warnings. The drain itself logs a failure to pause, flush or
   * close.
   */
  private guardSource(extension: Extension, source: WorkSource): WorkSource {
    const warnIfFails = <T>(call: () => T): T | undefined => this.warnIfFails(extension, call);
    return {
      name: source.name,
      tier: source.tier,
      get isOpen() {
        return warnIfFails(() => source.isOpen) ?? false;
      },
      get isWorker() {
        return warnIfFails(() => source.isWorker);
      },
      get pause() {
        return source.pause?.bind(source);
      },
      flush: source.flush?.bind(source),
      close: source.close?.bind(source),
      running: () => warnIfFails(() => source.running()) ?? [],
      summarize: (count) => warnIfFails(() => source.summarize(count)) ?? '',
      dropWork: () => warnIfFails(() => source.dropWork?.()),
      resume: () => warnIfFails(() => source.resume?.()),
      dispose: () => warnIfFails(() => source.dispose?.()),
    };
  }

  private warnIfFails<T>(extension: Extension, call: () => T): T | undefined {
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

  private readonly warn = oncePer((extension: Extension, problem: string, fix: string): void => {
    const { name, loss } = extension;
    const wayOut = isIntegration(name)
      ? ` To do without it, set integrations: { except: ['${name}'] }.`
      : '';
    logger.warn(`${problem}, so ${loss}. ${fix}${wayOut}`);
  });
}

const UPGRADE = 'Upgrade nestjs-startup.';

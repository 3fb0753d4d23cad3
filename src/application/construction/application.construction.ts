import { Scope } from '@nestjs/common';
import { ModuleRef, type ModulesContainer } from '@nestjs/core';
import { Component } from '../../features/discovery/component.js';
import type { ComponentRegistry } from '../../features/discovery/component.registry.js';
import { isReference } from '../../features/discovery/object.methods.js';
import { showDuration, showList } from '../../engine/errors/error.text.js';
import { StartupError } from '../../engine/errors/startup.error.js';
import type { FoundProvider } from '../../extensions/integration.js';
import type { ConstructionDriver, Instantiation } from '../../nest/construction.interceptor.js';
import { asksFor, tokenName, type Wrapper } from '../../nest/instance.wrapper.js';
import { logSignal } from '../../nest/shutdown.signals.js';
import { watchForStall } from '../../nest/stall.watch.js';
import { logger } from '../../nest/startup.logger.js';
import type { BootTimeline } from '../../extensions/report/boot.timeline.js';
import { failureText } from '../failure.text.js';
import type { ShutdownOutcome } from '../shutdown/shutdown.outcome.js';
import type { StageExecutor } from '../startup/stage.executor.js';
import { untilAborted } from '../../engine/tasks/task.result.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';
import { watchProcess } from './construction.watch.js';
import { describe, FactoryRuns, providerName } from './factory.runs.js';

/** What it takes to undo the providers that have been constructed. */
export interface Rollback {
  readonly registry: ComponentRegistry;
  readonly outcome: ShutdownOutcome;
  readonly executor: Pick<StageExecutor, 'rethrown'>;
  readonly orchestrator: {
    fail(error: unknown): void;
    failAndUndo(error: unknown): Promise<void>;
    closeUnbuilt(signal: string | undefined): Promise<void>;
  };
}

interface Uses {
  readonly modules: ModulesContainer;
  readonly runner: TaskRunner;
  readonly boot: BootTimeline;
  readonly state: { readonly ending: AbortSignal; readonly reason: unknown };
  readonly mode: { readonly leavesSignalsAlone: boolean; readonly logsFailures: boolean };
  readonly ownModule: unknown;
  onFactoryResult(provider: FoundProvider): void;
  onConstructed(): void;
  rollback(): Rollback;
}

const STALL_FIX =
  'look for a dependency cycle among them that has a transient provider in it, and break it.';

const NEVER = (): Promise<never> => new Promise(() => {});

/** Watches Nest construct an app's providers, and undoes them if that fails or is cancelled. */
export class ApplicationConstruction implements ConstructionDriver {
  private isOver = false;
  private readonly factories: FactoryRuns;
  private readonly built = new WeakSet<Wrapper>();
  private failed: { wrapper: Wrapper; error: unknown } | undefined;
  private stopWatching: (() => void) | undefined;
  /** A factory has begun to listen for a signal, which may be what it is waiting for. */
  private mayAwaitSignal = false;
  private isProcessEnding = false;

  constructor(private readonly uses: Uses) {
    this.factories = new FactoryRuns({
      runner: uses.runner,
      boot: uses.boot,
      waitersOf: (wrapper) => this.waitersOf(wrapper),
      componentOf: (args) => this.componentInjecting(args),
      reportedName: (wrapper) => this.reportedName(wrapper),
      onPending: () => this.watchProcess(),
      onOverrun: (error) => this.rollback().orchestrator.fail(error),
    });
  }

  setFactoryTimeout(timeout: number | undefined): void {
    this.factories.setTimeout(timeout);
  }

  async construct(constructNest: () => Promise<unknown>): Promise<void> {
    const { boot, state } = this.uses;
    boot.enter('constructing');
    const stopWatchingStall = this.watchForStall();
    try {
      await untilAborted(constructNest(), state.ending);
      boot.enter('set-up');
      this.uses.onConstructed();
    } catch (error) {
      stopWatchingStall();
      await this.undo(error);
      if (!this.isProcessEnding) throw state.reason;
    } finally {
      this.isOver = true;
      stopWatchingStall();
      this.factories.stop();
      this.stopWatching?.();
    }
    if (this.isProcessEnding) await NEVER();
  }

  instantiate(instantiation: Instantiation): Promise<unknown> {
    const { state } = this.uses;
    const { wrapper } = instantiation;
    if (state.ending.aborted) return NEVER();
    const listeners = wrapper.inject && signalListeners();
    const instance = this.factories.run(instantiation, (built) => {
      this.built.add(wrapper);
      // A factory's client or queue may be in use long before the hooks.
      if (wrapper.inject && isReference(built))
        this.uses.onFactoryResult({ instance: built, name: tokenName(wrapper) });
    });
    if (wrapper.inject && signalListeners() !== listeners) this.mayAwaitSignal = true;
    instance.catch((error: unknown) => (this.failed ??= { wrapper, error }));
    return instance;
  }

  stallError(): StartupError {
    const problem = `Startup failed: Nest can never construct ${this.stalledNames}.`;
    return new StartupError('TASK_FAILED', problem, { fix: STALL_FIX });
  }

  /** Undoes what has been constructed. `NestFactory.create()` then never settles. */
  cancelForExit(signal: string | undefined): Promise<void> {
    this.isProcessEnding = true;
    return this.rollback().orchestrator.closeUnbuilt(signal);
  }

  private async undo(error: unknown): Promise<void> {
    const { orchestrator, executor, outcome } = this.rollback();
    const { wrapper } = this.failed?.error === error ? this.failed! : {};
    // An error from our own module is about a bad option, and needs no explanation.
    const explanation =
      wrapper && wrapper.host?.metatype !== this.uses.ownModule
        ? explanationOf(wrapper, error)
        : undefined;
    if (explanation) executor.rethrown = { error, explanation };
    await orchestrator.failAndUndo(error);
    if (this.isProcessEnding) return;
    const told = explanation ?? (error instanceof StartupError && error.task ? error : undefined);
    if (told && this.uses.mode.logsFailures) logger.error(failureText(told, outcome.undone));
  }

  private rollback(): Rollback {
    const rollback = this.uses.rollback();
    this.factories.followBegun();
    rollback.registry.limitTo((wrapper) => !wrapper.metatype || this.built.has(wrapper));
    return rollback;
  }

  /** With no factory pending, Nest can still wait for ever: on a cycle of transient providers. */
  private watchForStall(): () => void {
    const isStalled = (): boolean => !this.factories.hasPending && !this.uses.state.ending.aborted;
    return watchForStall(
      (elapsed) => {
        if (isStalled())
          logger.warn(
            `Nest has still not constructed ${this.stalledNames} after ${showDuration(elapsed)}. Try: ${STALL_FIX}`,
          );
      },
      () => {
        if (isStalled()) this.rollback().orchestrator.fail(this.stallError());
      },
    );
  }

  private get stalledNames(): string {
    const [nestsModule] = this.uses.modules.values();
    const isStalled = ({ metatype, scope, host, token }: Wrapper): unknown =>
      metatype &&
      scope !== Scope.REQUEST &&
      host !== nestsModule &&
      host?.metatype !== this.uses.ownModule &&
      token !== host?.metatype;
    return showList(this.unbuilt.filter(isStalled).map(providerName));
  }

  /** Of this package's own providers, only the factory that `forRootAsync` was given is the app's. */
  private reportedName(wrapper: Wrapper): string | undefined {
    if (wrapper.host?.metatype !== this.uses.ownModule) return providerName(wrapper);
    return /MODULE_OPTIONS/.test(tokenName(wrapper)) ? 'the options of StartupModule' : undefined;
  }

  private get unbuilt(): Wrapper[] {
    return [...this.uses.modules.values()]
      .flatMap(({ providers, controllers }) => [...providers.values(), ...controllers.values()])
      .filter((it) => !this.built.has(it) && it.token !== ModuleRef);
  }

  private watchProcess(): void {
    this.stopWatching ??= watchProcess(
      {
        onIdle: () => {
          // A signal listener keeps no process alive, so this does, and then looks again.
          if (this.mayAwaitSignal) return void setTimeout(() => {}, 100);
          const error = this.factories.abandon();
          if (error) this.rollback().orchestrator.fail(error);
        },
        onSignal: (signal, raise) => {
          if (this.isOver) return false;
          logSignal(signal);
          if (raise) void this.cancelForExit(signal).then(raise);
          else void this.rollback().orchestrator.closeUnbuilt(signal);
          return true;
        },
      },
      !this.uses.mode.leavesSignalsAlone,
    );
  }

  private waitersOf(awaited: Wrapper): string[] {
    return this.unbuilt.filter((it) => asksFor(it, awaited.token)).map(providerName);
  }

  /** Stands for a factory in the injection graph, so that its arguments are destroyed after it ends. */
  private componentInjecting(args: readonly unknown[]): Component {
    const { registry } = this.rollback();
    const injects = registry.all.filter(({ instance }) => instance && args.includes(instance));
    return Object.assign(new Component(), { injects });
  }
}

function explanationOf(wrapper: Wrapper, cause: unknown): StartupError {
  const task = describe(wrapper);
  return new StartupError('TASK_FAILED', `Startup failed in ${task}.`, {
    task,
    cause,
    fix: 'fix the cause.',
  });
}

function signalListeners(): number {
  const signals = process
    .eventNames()
    .filter((it) => typeof it === 'string' && it.startsWith('SIG'));
  return signals.reduce((sum, signal) => sum + process.listenerCount(signal), 0);
}

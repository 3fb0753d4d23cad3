import { Scope } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { performance } from 'node:perf_hooks';
import { showDuration, showList } from '../../engine/errors/error.text.js';
import { StartupError } from '../../engine/errors/startup.error.js';
import { ignore, never, untilAborted } from '../../engine/tasks/task.result.js';
import { watchForStall } from '../../engine/time/stall.watch.js';
import { TIME } from '../../engine/time/timings.js';
import { Component } from '../../features/discovery/component.js';
import { isReference } from '../../features/discovery/object.methods.js';
import type { ConstructionDriver } from '../../nest/construction.interceptor.js';
import {
  asksFor,
  describeCall,
  providerName,
  tokenName,
  type Wrapper,
} from '../../nest/instance.wrapper.js';
import { logSignal, raiseSignal, StopSignals } from '../../nest/process.signals.js';
import { logger } from '../../nest/startup.logger.js';
import { firstWarningAfter } from '../../nest/test.runner.js';
import type { ApplicationCore } from '../application.core.js';
import type { ApplicationRun } from '../application.run.js';
import { failureText } from '../failure.text.js';
import type { Shutdown } from '../shutdown/shutdown.js';
import { FactoryRuns } from './factory.runs.js';

const STALL_FIX =
  'look for a dependency cycle among them that has a transient provider in it, and break it.';

/** Watches Nest construct an app's providers, and undoes them if that fails or is cancelled. */
export class ApplicationConstruction implements ConstructionDriver {
  readonly factories: FactoryRuns;
  private isOver = false;
  private readonly built = new WeakSet<Wrapper>();
  /** For each factory that has had to wait, the component that stands for it, and its arguments. */
  private readonly standIns = new Map<Component, readonly unknown[]>();
  private failed: { wrapper: Wrapper; error: unknown } | undefined;
  private stopListening: (() => void) | undefined;
  /** A factory has begun to listen for a signal, which may be what it is waiting for. */
  private mayAwaitSignal = false;
  private isProcessEnding = false;

  constructor(
    private readonly core: ApplicationCore,
    private readonly runOf: () => ApplicationRun,
  ) {
    this.factories = new FactoryRuns(core.runner, {
      waitersOf: ({ token }) => this.unbuilt.filter((it) => asksFor(it, token)).map(providerName),
      standInFor: (args) => this.makeStandIn(args),
      onPending: () => this.listenForSignals(),
      onOverrun: (error) => this.prepareUndoing().rollBack(error),
    });
  }

  async construct(constructNest: () => Promise<unknown>): Promise<void> {
    const { state, launch } = this.core;
    const stopWatching = watchForStall({
      slowAfter: firstWarningAfter(),
      onSlow: (elapsed) => this.onSlow(elapsed),
      onIdle: () => this.onIdle(),
    });
    try {
      await untilAborted(constructNest(), state.ending).finally(stopWatching);
      return announceConstructed(this.core);
    } catch (error) {
      await this.undo(error);
    } finally {
      this.isOver = true;
      // A signal that came while the thread was busy is lost if its listener goes before the next poll.
      if (this.stopListening) setImmediate(() => setImmediate(this.stopListening!));
    }
    if (this.isProcessEnding) await never();
    await launch?.fail(state.reason);
    throw state.reason;
  }

  instantiate(
    wrapper: Wrapper,
    args: readonly unknown[],
    call: () => Promise<unknown>,
  ): Promise<unknown> {
    const { state, extensions } = this.core;
    if (state.ending.aborted) return never();
    const listeners = wrapper.inject && signalListeners();
    const startMs = performance.now();
    const instance = call();
    instance.then(
      (built) => {
        this.built.add(wrapper);
        // A factory's client or queue may be in use long before the hooks.
        if (wrapper.inject && isReference(built))
          extensions.showProviders([{ instance: built, name: tokenName(wrapper) }], false);
      },
      (error: unknown) => (this.failed ??= { wrapper, error }),
    );
    void extensions.notify('onConstruct', { wrapper, startMs, instance });
    if (!wrapper.inject) return instance;
    this.mayAwaitSignal ||= signalListeners() !== listeners;
    this.factories.add({ wrapper, args, instance, startMs });
    return instance;
  }

  stallError(): StartupError {
    const problem = `Startup failed: Nest can never construct ${this.stalledNames}.`;
    return new StartupError('TASK_FAILED', problem, { fix: STALL_FIX });
  }

  /** Undoes what has been constructed. `NestFactory.create()` then never settles. */
  cancelForExit(signal: string | undefined): Promise<void> {
    this.isProcessEnding = true;
    return this.prepareUndoing().closeUnbuilt(signal);
  }

  private async undo(error: unknown): Promise<void> {
    const shutdown = this.prepareUndoing();
    const { wrapper } = this.failed?.error === error ? this.failed! : {};
    // An error from our own module is about a bad option, and needs no explanation.
    const isAppsProvider = wrapper && wrapper.host?.metatype !== this.core.ownModule;
    const explanation = isAppsProvider ? explanationOf(wrapper, error) : undefined;
    if (explanation) this.core.launch?.explain(error, explanation);
    shutdown.rollBack(error);
    await shutdown.ending!.done;
    if (this.isProcessEnding || this.core.launch) return;
    const failure =
      explanation ?? (error instanceof StartupError && error.task ? error : undefined);
    if (failure) logger.error(failureText(failure, shutdown.outcome.undone));
  }

  /**
   * Limits the app to the providers that have been constructed, and returns what can undo those.
   */
  private prepareUndoing(): Shutdown {
    const { parts, shutdown } = this.runOf();
    this.factories.startTasksForPending();
    parts.registry.limitTo((wrapper) => !wrapper.metatype || this.built.has(wrapper));
    // A factory's arguments must be destroyed only after it has ended.
    for (const [standIn, args] of this.standIns)
      standIn.injects = parts.registry.all.filter(
        (it) => it.instance && args.includes(it.instance),
      );
    return shutdown;
  }

  /** With no factory pending, Nest can still wait for ever: on a cycle of transient providers. */
  private onSlow(elapsed: number): void {
    if (this.factories.hasPending) return;
    logger.warn(
      `Nest has still not constructed ${this.stalledNames} after ${showDuration(elapsed)}. Try: ${STALL_FIX}`,
    );
  }

  private onIdle(): void {
    // A signal listener keeps no process alive, so this does, and then looks again.
    if (this.factories.hasPending && this.mayAwaitSignal)
      return void setTimeout(ignore, TIME.sweep);
    const error = this.factories.abandon() ?? this.stallError();
    this.prepareUndoing().rollBack(error);
  }

  private get stalledNames(): string {
    const [nestsModule] = this.core.modules.values();
    const isStalled = ({ metatype, scope, host, token }: Wrapper): unknown =>
      metatype &&
      scope !== Scope.REQUEST &&
      host !== nestsModule &&
      host?.metatype !== this.core.ownModule &&
      token !== host?.metatype;
    return showList(this.unbuilt.filter(isStalled).map(providerName));
  }

  private get unbuilt(): Wrapper[] {
    return [...this.core.modules.values()]
      .flatMap(({ providers, controllers }) => [...providers.values(), ...controllers.values()])
      .filter((it) => !this.built.has(it) && it.token !== ModuleRef);
  }

  /** Listens for signals during construction, when there is no app for `enableShutdownHooks()`. */
  private listenForSignals(): void {
    if (this.stopListening || this.core.launch) return;
    const onSignal = (signal: NodeJS.Signals): void => {
      const raise = (): Promise<void> => (this.stopListening!(), raiseSignal(signal));
      const isOnlyListener = process.listenerCount(signal) === 1;
      // The only listener stays until all is undone, or an echo of the signal would end the process.
      if (!isOnlyListener) this.stopListening!();
      if (this.isOver) return void (isOnlyListener && raise());
      logSignal(signal);
      if (isOnlyListener) void this.cancelForExit(signal).then(raise);
      else void this.prepareUndoing().closeUnbuilt(signal);
    };
    this.stopListening = new StopSignals(onSignal, true).listen();
  }

  private makeStandIn(args: readonly unknown[]): Component {
    const standIn = new Component();
    this.standIns.set(standIn, args);
    return standIn;
  }
}

export function announceConstructed({ gate, extensions }: ApplicationCore): void {
  gate.expect('init');
  extensions.notify('onConstructed');
}

function explanationOf(wrapper: Wrapper, cause: unknown): StartupError {
  const task = describeCall(wrapper);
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

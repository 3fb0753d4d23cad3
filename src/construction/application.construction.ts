import type { ModulesContainer } from '@nestjs/core';
import { Component } from '../discovery/component.js';
import { isReference } from '../discovery/object.methods.js';
import { Environment } from '../environment/environment.js';
import { StartupError } from '../errors/startup.error.js';
import { takeOver } from '../nest/application.interceptor.js';
import type { ConstructionDriver, Instantiation } from '../nest/construction.interceptor.js';
import { asksFor, tokenName, type Wrapper } from '../nest/instance.wrapper.js';
import { modulesOf, rootModuleOf } from '../nest/nest.container.js';
import { settingsOf, type ParsedOptions } from '../options/startup.options.js';
import { failureText } from '../report/failure.text.js';
import { logger } from '../nest/startup.logger.js';
import { untilAborted } from '../tasks/task.result.js';
import { createCore, type ApplicationCore } from '../application/application.core.js';
import { ApplicationOrchestrator } from '../application/application.orchestrator.js';
import { assemble } from '../application/application.wiring.js';
import { watchProcess } from './construction.watch.js';
import { describe, FactoryRuns, providerName } from './factory.runs.js';
import { takeClaim, type ProcessOwner } from '../application/run.mode.js';

const NEVER = (): Promise<never> => new Promise(() => {});

/** By the app's modules, and by its owner. A testing builder that compiles again replaces its entry. */
const constructions = new WeakMap<ModulesContainer | ProcessOwner, ApplicationConstruction>();

/** An app from before its first provider until Nest has constructed its last. */
export class ApplicationConstruction implements ConstructionDriver {
  readonly core: ApplicationCore;
  /** Made as soon as the options are known. */
  orchestrator: ApplicationOrchestrator | undefined;
  isOver = false;
  private readonly owner: ProcessOwner | undefined;
  private readonly factories: FactoryRuns;
  private readonly built = new WeakSet<Wrapper>();
  private failed: { wrapper: Wrapper; error: unknown } | undefined;
  private stopWatching: (() => void) | undefined;
  /** A factory has begun to listen for a signal, which may be what it is waiting for. */
  private mayAwaitSignal = false;
  private isProcessEnding = false;

  static of(key: ModulesContainer | ProcessOwner): ApplicationConstruction | undefined {
    return constructions.get(key);
  }

  constructor(
    holder: object,
    scanBeganAt: number | undefined,
    private readonly ownModule: unknown,
  ) {
    this.core = createCore(modulesOf(holder), scanBeganAt);
    this.owner = takeClaim(rootModuleOf(this.core.modules));
    for (const key of [this.core.modules, this.owner]) if (key) constructions.set(key, this);
    this.factories = new FactoryRuns({
      runner: this.core.runner,
      boot: this.core.boot,
      waitersOf: (wrapper) => this.waitersOf(wrapper),
      ownerOf: (args) => this.userOf(args),
      onPending: () => this.watchProcess(),
      onOverrun: (error) => this.forUndoing().fail(error),
    });
  }

  configure(options: ParsedOptions, overrides: ParsedOptions[]): ApplicationOrchestrator {
    const { core, owner, ownModule } = this;
    if (this.orchestrator) {
      throw new StartupError('DUPLICATE_MODULE', 'StartupModule.forRoot() is imported twice.', {
        fix: 'keep one forRoot() or forRootAsync(), in the root module; it is global. In a test, change its options with overrideStartup().',
      });
    }
    const environment = (owner?.environment ?? new Environment()).extend(options, overrides);
    const settings = settingsOf([options, ...overrides]);
    const parts = assemble(core, { settings, environment, ownModule, owner });
    this.orchestrator = new ApplicationOrchestrator(parts);
    takeOver(core.modules, core.host, this.orchestrator);
    this.factories.setTimeout(settings.factoryTimeout);
    parts.probes?.openEarly();
    return this.orchestrator;
  }

  async construct(constructNest: () => Promise<unknown>): Promise<void> {
    const { boot, state } = this.core;
    boot.enter('constructing');
    try {
      await untilAborted(constructNest(), state.ending);
      boot.enter('set-up');
    } catch (error) {
      await this.undo(error);
      throw state.reason;
    } finally {
      this.isOver = true;
      this.stopWatching?.();
    }
  }

  instantiate(instantiation: Instantiation): Promise<unknown> {
    const { state, sources } = this.core;
    const { wrapper } = instantiation;
    if (state.ending.aborted) return NEVER();
    const listeners = wrapper.inject && signalListeners();
    const instance = this.factories.run(instantiation, (built) => {
      this.built.add(wrapper);
      // A factory's client or queue may be in use long before the hooks.
      if (wrapper.inject && isReference(built))
        sources.inspect([{ instance: built, name: tokenName(wrapper) }], false);
    });
    if (wrapper.inject && signalListeners() !== listeners) this.mayAwaitSignal = true;
    instance.catch((error: unknown) => (this.failed ??= { wrapper, error }));
    return instance;
  }

  /** Undoes what has been constructed. Nest's caller then hears nothing: the process is to end. */
  cancelForExit(signal: string | undefined): Promise<void> {
    this.isProcessEnding = true;
    return this.forUndoing().closeUnbuilt(signal);
  }

  private async undo(error: unknown): Promise<void> {
    const orchestrator = this.forUndoing();
    const { state } = this.core;
    const { wrapper } = this.failed?.error === error ? this.failed! : {};
    // A bad option is an error of ours, and says all there is to say.
    const account =
      wrapper && wrapper.host?.metatype !== this.ownModule ? accountOf(wrapper, error) : undefined;
    if (account) orchestrator.executor.passedOn = { error, account };
    orchestrator.fail(error);
    await (state.is('failed') ? orchestrator.teardown.idle : orchestrator.closed.promise);
    if (this.isProcessEnding) await NEVER();
    const told = account ?? (error instanceof StartupError && error.task ? error : undefined);
    // An owner prints it itself.
    if (told && !this.owner) logger.error(failureText(told, orchestrator.teardown.outcome.undone));
  }

  /** The options may never have come, and then the defaults bound the undoing. */
  private forUndoing(): ApplicationOrchestrator {
    const orchestrator = this.orchestrator ?? this.configure({ args: [] }, []);
    this.factories.followBegun();
    orchestrator.parts.registry.limitTo((wrapper) => !wrapper.metatype || this.built.has(wrapper));
    return orchestrator;
  }

  private watchProcess(): void {
    this.stopWatching ??= watchProcess(
      {
        onIdle: () => {
          // A signal listener keeps no process alive, so this does, and then looks again.
          if (this.mayAwaitSignal) return void setTimeout(() => {}, 100);
          const error = this.factories.abandon();
          if (error) this.forUndoing().fail(error);
        },
        onSignal: (signal, raise) => {
          if (this.isOver) return false;
          if (raise) void this.cancelForExit(signal).then(raise);
          else void this.forUndoing().closeUnbuilt(signal);
          return true;
        },
      },
      !this.owner,
    );
  }

  private waitersOf(awaited: Wrapper): string[] {
    return [...this.core.modules.values()]
      .flatMap(({ providers, controllers }) => [...providers.values(), ...controllers.values()])
      .filter((wrapper) => !this.built.has(wrapper) && asksFor(wrapper, awaited.token))
      .map(providerName);
  }

  /** Stands for a factory in the injection graph, so that what it was given outlives it. */
  private userOf(args: readonly unknown[]): Component {
    const { registry } = this.forUndoing().parts;
    const injects = registry.all.filter(({ instance }) => instance && args.includes(instance));
    return Object.assign(new Component(), { injects });
  }
}

function accountOf(wrapper: Wrapper, cause: unknown): StartupError {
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

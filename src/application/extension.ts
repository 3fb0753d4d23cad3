import type { ModulesContainer } from '@nestjs/core';
import type { Server } from 'node:net';
import type { Task } from '../engine/tasks/task.js';
import type { TaskRun } from '../engine/tasks/task.run.js';
import type { TaskRunner } from '../engine/tasks/task.runner.js';
import type { ComponentRegistry } from '../features/discovery/component.registry.js';
import type { Environment } from '../features/environment/environment.js';
import type { Wrapper } from '../nest/instance.wrapper.js';
import type { Needs } from '../nest/nest.checks.js';
import type { NestHost, NestInternals } from '../nest/nest.host.js';
import type { ApplicationState } from './application.state.js';
import type { IntakeGate } from './drain/intake.gate.js';
import type { WorkSource } from './drain/work.source.js';
import type { IntegrationName } from './integrations.js';
import type { Launch } from './launch.js';
import type { StartupOptions, StartupSettings } from './startup.options.js';

/** An integration, a diagnostic or a tracer. Unlike the core, an extension cannot fail an app. */
export interface Extension {
  /** If the option `integrations` knows this name, that option can switch the extension off. */
  readonly name: string;
  /** What an app loses if the extension breaks. Completes the warning: "… failed, so <loss>". */
  readonly loss: string;
  /** The internals of Nest that it uses. */
  readonly needs?: Needs;
  /** For each library, the oldest release that the extension works with, as in `5.7`. */
  readonly supports?: Readonly<Record<string, string>>;
  /** Recognises a provider or an app through which its library takes work. It must patch nothing. */
  readonly takesWork?: (object: object) => boolean;
  /** This is called for each run of an app, before its first provider is constructed. */
  attach(app: ExtendedApp): Hooks | undefined;
}

/** What an extension can read and do. */
export interface ExtendedApp extends AppFacts {
  addSource<S extends WorkSource>(source: S): S;
  /** Runs a source's close with a time limit, because a silent broker would hang it. */
  closeInTime(source: WorkSource, close: () => unknown): Promise<void>;
  /** Returns `isKnown`. Warns if that is false, or if the installed release is not supported. */
  checkLibrary(library: string, isKnown: boolean, part?: string): boolean;
  /**
   * Runs set-up that a patch does later, and turns its failure into the extension's one warning.
   */
  warnIfFails(setUp: () => void): void;
  /** Collects what every extension returns from its `heldResponses` hook. */
  heldResponses(): unknown[];
  /** Returns the hooks of another extension, if that one is attached. */
  find<H extends Hooks>(name: string): H | undefined;
}

export interface AppFacts {
  readonly modules: ModulesContainer;
  /** The class `StartupModule`, which the layers below the front door cannot import. */
  readonly ownModule: unknown;
  /** The injector that constructs the providers. */
  readonly injector: object;
  /** The options and their overrides, unchecked. Those of `forRootAsync` are still `null`. */
  readonly givenOptions: ReadonlyArray<StartupOptions | null | undefined>;
  /** The integrations that are on. */
  readonly integrations: ReadonlySet<IntegrationName>;
  /** When Nest began to scan the modules. It is unset when a closed app starts again. */
  readonly scanBeganAt: number | undefined;
  readonly launch: Launch | undefined;
  readonly host: NestHost;
  readonly state: ApplicationState;
  readonly runner: TaskRunner;
  readonly gate: IntakeGate;
}

export interface FoundProvider {
  readonly instance: object;
  readonly name: string;
}

/** One call of a constructor or a factory, which has just returned. */
export interface Construction {
  readonly wrapper: Wrapper;
  /** When the call began, by `performance.now()`. */
  readonly startMs: number;
  readonly instance: Promise<unknown>;
}

/** What an extension is told, in about this order. */
export interface Hooks {
  onConstruct?(construction: Construction): Promise<void> | void;
  onOptions?(
    settings: StartupSettings,
    environment: Environment,
    registry: ComponentRegistry,
  ): void;
  /**
   * Shows each object once, before its `onModuleInit`. A factory's result comes early, by itself.
   */
  onProviders?(providers: readonly FoundProvider[], isWholeApp: boolean): void;
  onConstructed?(): void;
  /** Nest is making an HTTP app, a microservice or a context of these providers. */
  onApp?(app: NestInternals): void;
  /** `init()` or `listen()` has been called. */
  onStarting?(): void;
  onInitializing?(): void;
  /** The app has an HTTP server. This may be called again for the same one. */
  onServer?(server: Server): void;
  /** Wraps the beginning of each task that the report lists. It must call `begin`. */
  aroundTask?(run: TaskRun, begin: () => void): void;
  onTaskEnd?(run: TaskRun): void;
  /** What the gate holds is about to start. */
  onIntake?(): void;
  onReady?(): Promise<void> | void;
  /** `close()` has been called, and is still on the stack. Its caller also waits for the result. */
  onClose?(): Promise<void> | void;
  /** Startup has failed, or shutdown has begun. */
  onEnding?(): void;
  /** Returns tasks to run beside `shutdown.delay`, while the app still serves. */
  delays?(): Task[];
  /** Returns the HTTP responses that the extension ends itself, so that the drain need not wait. */
  heldResponses?(): unknown[];
  /** Shutdown awaits this at the end of the drain, and after each later round of callbacks. */
  finishWork?(timeLeft: number): Promise<void>;
  onDrained?(): void;
  /** The app has closed. The result is the last thing that it waits for. */
  onReleased?(): Promise<void> | void;
}

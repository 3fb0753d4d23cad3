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
import type { Launch } from './launch.js';
import type { StartupOptions, StartupSettings } from './startup.options.js';

/** All that is not the core: an integration, a diagnostic or a tracer. It cannot fail an app. */
export interface Extension {
  readonly name: string;
  /** What an app loses if it breaks. It follows "so" in a warning. */
  readonly loss: string;
  /** The internals of Nest that it uses. */
  readonly needs?: Needs;
  /** For each library, the lowest release and the highest major version that it works with. */
  readonly supports?: Readonly<Record<string, readonly [from: string, toMajor: number]>>;
  /** Called for each run of an app, before its first provider is constructed. */
  attach(app: ExtendedApp): Hooks | undefined;
}

/** What an extension can read and do. */
export interface ExtendedApp extends AppFacts {
  addSource<S extends WorkSource>(source: S): S;
  /** Runs a source's close with a time limit, because a silent broker would hang it. */
  closeInTime(source: WorkSource, close: () => unknown): Promise<void>;
  /** Returns `isKnown`. Warns if that is false, or if the installed release is not supported. */
  checkLibrary(library: string, isKnown: boolean, part?: string): boolean;
  /** For the set-up that a patch does later, when Nest or a library calls it. */
  contain(setUp: () => void): void;
  /** What every extension returns from `heldResponses`. */
  heldResponses(): unknown[];
  /** The hooks of an extension that is attached. */
  find<H extends Hooks>(name: string): H | undefined;
}

export interface AppFacts {
  readonly modules: ModulesContainer;
  /** `StartupModule`. */
  readonly ownModule: unknown;
  /** The injector that constructs the providers. */
  readonly injector: object;
  /** The options and their overrides, unchecked. Those of `forRootAsync` are still `null`. */
  readonly givenOptions: ReadonlyArray<StartupOptions | null | undefined>;
  /** Unset when a closed app starts again. */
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
  /** By `performance.now()`. */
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
  /** Each object once, before its `onModuleInit`. A factory's result comes early, by itself. */
  onProviders?(providers: readonly FoundProvider[], isWholeApp: boolean): void;
  onConstructed?(): void;
  /** Nest is making an HTTP app, a microservice or a context of these providers. */
  onApp?(app: NestInternals): void;
  /** `init()` or `listen()` has been called. */
  onStarting?(): void;
  onInitializing?(): void;
  /** May be called again for the same server. */
  onServer?(server: Server): void;
  /** Must call `begin`, which begins a task that the report lists. */
  aroundTask?(run: TaskRun, begin: () => void): void;
  onTaskEnd?(run: TaskRun): void;
  /** What the gate holds is about to start. */
  onIntake?(): void;
  onReady?(): Promise<void> | void;
  /** Called within each call of `close()`. Its caller also waits for the result. */
  onClose?(): Promise<void> | void;
  /** Startup has failed, or shutdown has begun. */
  onEnding?(): void;
  /** Tasks that run while the app still serves, beside `shutdown.delay`. */
  delays?(): Task[];
  /** HTTP responses that it holds open and ends itself, so that no other source waits for them. */
  heldResponses?(): unknown[];
  /** Awaited at the end of the drain, and after each later round of callbacks. */
  finishWork?(timeLeft: number): Promise<void>;
  onDrained?(): void;
  /** The last thing that the app waits for. */
  onReleased?(): Promise<void> | void;
}

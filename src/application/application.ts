import type { ModulesContainer } from '@nestjs/core';
import { ApplicationConstruction } from './construction/application.construction.js';
import { StartupError } from '../engine/errors/startup.error.js';
import { takeOver } from '../nest/application.interceptor.js';
import type { Life, Takeover } from '../nest/application.overrides.js';
import { rootModuleOf } from '../nest/nest.container.js';
import { settingsOf, type ParsedOptions } from './startup.options.js';
import { createCore, type ApplicationCore } from './application.core.js';
import { wire, type Inputs, type WiredApplication } from './application.wiring.js';
import { takeRunMode, type RunMode } from './run.mode.js';

/** By the app's modules, and by its mode. A testing builder that compiles again replaces its entry. */
const applications = new WeakMap<ModulesContainer | RunMode, Application>();

/** One app that imports the module. It exists before the app's first provider does. */
export class Application implements Takeover {
  /** It and `wired` are replaced when a closed testing module starts again. */
  core: ApplicationCore;
  readonly construction: ApplicationConstruction;
  /** Set as soon as the options are known. */
  wired: WiredApplication | undefined;
  private readonly mode: RunMode;
  private inputs: Inputs | undefined;

  static of(key: ModulesContainer | RunMode): Application | undefined {
    return applications.get(key);
  }

  constructor(
    modules: ModulesContainer,
    scanBeganAt: number | undefined,
    private readonly ownModule: unknown,
  ) {
    const { runner, boot, state, sources } = (this.core = createCore(modules, scanBeganAt));
    const mode = (this.mode = takeRunMode(rootModuleOf(modules)));
    applications.set(modules, this).set(mode, this);
    this.construction = new ApplicationConstruction({
      modules,
      runner,
      boot,
      state,
      mode,
      ownModule,
      onFactoryResult: (provider) => sources.inspect([provider], false),
      onConstructed: () => this.onConstructed(),
      // If the options never came, the default timeouts bound the rollback.
      rollback: () => (this.wired ?? this.configure({ args: [] }, [])).rollback,
    });
  }

  configure(options: ParsedOptions, overrides: ParsedOptions[]): WiredApplication {
    const { core, mode, ownModule } = this;
    if (this.wired) {
      throw new StartupError('DUPLICATE_MODULE', 'StartupModule.forRoot() is imported twice.', {
        fix: 'keep one forRoot() or forRootAsync(), in the root module; it is global. In a test, change its options with overrideStartup().',
      });
    }
    const environment = mode.environment.extend(options, overrides);
    const settings = settingsOf(options, environment, overrides);
    this.wired = wire(core, (this.inputs = { settings, environment, ownModule, mode }));
    takeOver(core.modules, this);
    this.construction.setFactoryTimeout(settings.factoryTimeout);
    return this.wired;
  }

  private onConstructed(): void {
    this.core.sources.onConstructed();
    this.core.leaks.onPeriodEnds();
  }

  life(wantsOpen: boolean): Life {
    if (wantsOpen && this.wired!.orchestrator.ending?.isDone) {
      this.core.sources.resume();
      this.core = createCore(this.core.modules, undefined, this.core);
      this.wired = wire(this.core, this.inputs!);
      this.onConstructed();
    }
    const { host, sources } = this.core;
    return { host, driver: this.wired!.orchestrator, resume: () => sources.resume() };
  }
}

import type { ModulesContainer } from '@nestjs/core';
import { StartupError } from '../engine/errors/startup.error.js';
import { Environment } from '../features/environment/environment.js';
import { takeOver } from './application.interceptor.js';
import type { Takeover } from './application.overrides.js';
import { createCore, type ApplicationCore, type Origin } from './application.core.js';
import { createParts } from './application.parts.js';
import { ApplicationRun } from './application.run.js';
import {
  announceConstructed,
  ApplicationConstruction,
} from './construction/application.construction.js';
import type { Extension, Hooks } from './extension.js';
import { isSwitchedOff } from './integrations.js';
import type { Launch } from './launch.js';
import { settingsOf, type ParsedOptions } from './startup.options.js';

/**
 * Finds an app by its modules or by its launch. A testing builder that compiles again replaces its
 * entry.
 */
const applications = new WeakMap<ModulesContainer | Launch, Application>();

/** One app that imports the module. It exists before the app's first provider does. */
export class Application implements Takeover {
  /** The core and the run are both replaced when a closed testing module starts again. */
  core: ApplicationCore;
  /** The run exists as soon as the options are known. */
  run: ApplicationRun | undefined;
  readonly construction: ApplicationConstruction;

  static of(key: ModulesContainer | Launch): Application | undefined {
    return applications.get(key);
  }

  constructor(
    private readonly origin: Origin,
    private readonly extensions: readonly Extension[],
  ) {
    this.core = createCore(origin, extensions);
    applications.set(origin.modules, this);
    if (origin.launch) applications.set(origin.launch, this);
    // If the options never came, the default timeouts bound a rollback.
    this.construction = new ApplicationConstruction(
      this.core,
      () => this.run ?? this.configure({ args: [] }, []),
    );
  }

  configure(options: ParsedOptions, overrides: ParsedOptions[]): ApplicationRun {
    const { core } = this;
    if (this.run) {
      throw new StartupError('DUPLICATE_MODULE', 'StartupModule.forRoot() is imported twice.', {
        fix: 'keep one forRoot() or forRootAsync(), in the root module; it is global. In a test, change its options with overrideStartup().',
      });
    }
    const environment = (core.launch?.environment ?? new Environment()).extend(options, overrides);
    const settings = settingsOf(options, environment, overrides);
    this.run = new ApplicationRun(createParts(core, settings, environment));
    takeOver(core.modules, this);
    this.construction.factories.setTimeout(settings.factoryTimeout);
    return this.run;
  }

  /** Finds the extension that answers a public method, or throws if it is off or has failed. */
  extension<H extends Hooks>(name: string): H {
    const hooks = this.core.extensions.find<H>(name);
    if (hooks) return hooks;
    if (isSwitchedOff(name, this.origin.integrations)) {
      throw new StartupError('INVALID_STATE', `The integration "${name}" is switched off.`, {
        fix: `allow '${name}' in the option "integrations". In a test, overrideStartup() can do that.`,
      });
    }
    throw new StartupError('INVALID_STATE', `The ${name} extension of nestjs-startup has failed.`, {
      fix: 'look for its warning in the log.',
    });
  }

  currentRun(): ApplicationRun {
    return this.run!;
  }

  restartIfClosed(): void {
    const ended = this.currentRun();
    if (!ended.shutdown.isOver) return;
    ended.resume();
    this.core = createCore({ ...this.origin, scanBeganAt: undefined }, this.extensions, this.core);
    this.run = new ApplicationRun(
      createParts(this.core, ended.parts.settings, ended.parts.environment),
    );
    announceConstructed(this.core);
  }
}

import type { InjectionToken, Provider } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { isDeepStrictEqual } from 'node:util';
import { Application } from './application/application.js';
import { parseIntegrations, type IntegrationName } from './application/integrations.js';
import { takeLaunch } from './application/launch.js';
import { STARTUP_OVERRIDES } from './application/overrides.token.js';
import { parseStartupOptions, type StartupOptions } from './application/startup.options.js';
import { StartupError } from './engine/errors/startup.error.js';
import type { LeakFinder } from './extensions/leaks/leak.finder.js';
import { FIND_LEAKS } from './extensions/leaks/leak.js';
import { ApplicationAvailability } from './features/availability/application.availability.js';
import { StartupHealthIndicator } from './features/availability/startup.health-indicator.js';
import { ApplicationArguments } from './features/environment/application.arguments.js';
import { Environment } from './features/environment/environment.js';
import { ApplicationEventPublisher } from './features/events/event.publisher.js';
import { WebContext } from './features/web/web.context.js';
import { interceptConstruction } from './nest/construction.interceptor.js';
import { checkBeforeConstruction } from './nest/nest.checks.js';
import { modulesOf, rootModuleOf } from './nest/nest.container.js';
import { listExtensions } from './startup.extensions.js';
import { StartupService } from './startup.service.js';

export const EXPORTED_TOKENS = [
  StartupService,
  ApplicationArguments,
  ApplicationAvailability,
  ApplicationEventPublisher,
  Environment,
  StartupHealthIndicator,
  WebContext,
];

/**
 * Factories throughout, so that nothing depends on decorator metadata or class names. They find the
 * app's own parts by its container, since Nest's `instrument` may wrap whatever is injected.
 */
export function startupProviders(
  optionsToken: InjectionToken,
  ownModule: unknown,
  givenIntegrations: unknown,
): Provider[] {
  interceptConstruction({
    driverFor(modules, injector, scanBeganAt) {
      const { providers } =
        [...modules.values()].find(
          (it) => it.metatype === ownModule && it.providers.has(Environment),
        ) ?? {};
      if (!providers) return undefined;
      checkBeforeConstruction(providers.get(Environment)!, injector);
      const givenOptions = [optionsToken, STARTUP_OVERRIDES].flatMap(
        (it) => providers.get(it)?.instance as StartupOptions,
      );
      const integrations = readIntegrations(providers);
      const launch = takeLaunch(rootModuleOf(modules));
      const origin = {
        modules,
        ownModule,
        injector,
        givenOptions,
        integrations,
        scanBeganAt,
        launch,
      };
      return new Application(origin, listExtensions()).construction;
    },
    onLazyModules: (modules, loaded) =>
      void Application.of(modules)?.run?.lazy.warnIfBypassed(loaded),
    onScanFailure: (root, error) => takeLaunch(root)?.fail(error),
  });
  return [
    { provide: STARTUP_OVERRIDES, useValue: [] },
    { provide: EARLY_OPTIONS, useValue: { integrations: givenIntegrations } },
    {
      provide: CONFIGURED,
      inject: [MODULE_REF, optionsToken, STARTUP_OVERRIDES],
      useFactory: (moduleRef: ModuleRef, given: unknown, overridden: unknown[]) => {
        const [options, ...overrides] = [given, ...overridden].map((it) => parseStartupOptions(it));
        refuseLateIntegrations(given as StartupOptions | undefined, givenIntegrations);
        appOf(moduleRef).configure(options, overrides);
        return true;
      },
    },
    provide(StartupService, (app, moduleRef) => new StartupService(app, moduleRef)),
    provide(ApplicationEventPublisher, ({ core }) => core.bus),
    provide(ApplicationAvailability, ({ core }) => core.availability),
    provide(StartupHealthIndicator, ({ core }) => new StartupHealthIndicator(core.availability)),
    provide(FIND_LEAKS, (app) => () => app.extension<LeakFinder>('leaks').list()),
    provide(WebContext, ({ core }) => core.webContext),
    provide(Environment, (app) => app.run!.parts.environment, CONFIGURED),
    provide(ApplicationArguments, (app) => app.run!.parts.environment.arguments, CONFIGURED),
  ];
}

/** Another copy of Nest has no such token, and its own error would not say why. */
const MODULE_REF = { token: ModuleRef, optional: true };

const CONFIGURED = Symbol('nestjs-startup:configured');

/** Holds the one option that is needed before any factory runs. */
const EARLY_OPTIONS = Symbol('nestjs-startup:early-options');

/** A test's override of the option replaces the app's own. */
function readIntegrations(
  providers: ReadonlyMap<unknown, { instance: unknown }>,
): ReadonlySet<IntegrationName> {
  const given = [EARLY_OPTIONS, STARTUP_OVERRIDES]
    .flatMap((it) => providers.get(it)?.instance as StartupOptions | undefined)
    .findLast((it) => it?.integrations !== undefined);
  return parseIntegrations(given?.integrations, 'integrations');
}

function refuseLateIntegrations(options: StartupOptions | undefined, early: unknown): void {
  if (options?.integrations === undefined || isDeepStrictEqual(options.integrations, early)) return;
  throw new StartupError(
    'INVALID_OPTION',
    '"integrations" cannot come from the factory of forRootAsync(), because patching begins before a factory has run.',
    { fix: 'put it beside the factory, as in forRootAsync({ integrations, useFactory }).' },
  );
}

function provide(
  token: InjectionToken,
  make: (app: Application, moduleRef: ModuleRef) => unknown,
  ...after: InjectionToken[]
): Provider {
  const useFactory = (moduleRef: ModuleRef): unknown => make(appOf(moduleRef), moduleRef);
  return { provide: token, inject: [MODULE_REF, ...after], useFactory };
}

function appOf(moduleRef: ModuleRef | undefined): Application {
  if (!moduleRef) {
    throw new StartupError(
      'MISSING_MODULE',
      'Two copies of Nest are installed: the app runs on one, and nestjs-startup has loaded the other.',
      {
        fix: 'find them with "npm ls @nestjs/core", and keep one.',
      },
    );
  }
  const app = Application.of(modulesOf(moduleRef));
  if (app) return app;
  throw new StartupError(
    'MISSING_MODULE',
    'StartupModule was not there when Nest began to construct the app.',
    {
      fix: 'import it in the root module, not in a lazy one.',
    },
  );
}

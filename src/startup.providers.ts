import type { InjectionToken, Provider } from '@nestjs/common';
import { LazyModuleLoader, ModuleRef, ModulesContainer } from '@nestjs/core';
import { ApplicationAvailability } from './availability/application.availability.js';
import { StartupHealthIndicator } from './availability/startup.health-indicator.js';
import { ApplicationArguments } from './environment/application.arguments.js';
import { Environment } from './environment/environment.js';
import { ApplicationEventPublisher } from './events/event.publisher.js';
import { LAUNCH, LAUNCHED_APPLICATION, type Launch } from './launcher/launch.js';
import { takeOver } from './nest/application.interceptor.js';
import { applicationOption } from './nest/nest.container.js';
import { STARTUP_OVERRIDES } from './options/overrides.token.js';
import { parseStartupOptions, settingsOf } from './options/startup.options.js';
import {
  APPLICATION_CORE,
  createCore,
  type ApplicationCore,
} from './orchestration/application.core.js';
import { ApplicationOrchestrator } from './orchestration/application.orchestrator.js';
import { assemble } from './orchestration/application.parts.js';
import { launchedApplication } from './orchestration/launched.application.js';
import { StartupService } from './startup.service.js';
import { WebContext } from './web/web.context.js';

export const EXPORTED_TOKENS = [
  StartupService,
  ApplicationArguments,
  ApplicationAvailability,
  ApplicationEventPublisher,
  Environment,
  StartupHealthIndicator,
  WebContext,
];

/** Factories throughout, so that nothing depends on decorator metadata or class names. */
export function startupProviders(optionsToken: InjectionToken, ownModule: unknown): Provider[] {
  return [
    { provide: STARTUP_OVERRIDES, useValue: [] },
    { provide: APPLICATION_CORE, useFactory: createCore },
    {
      provide: ApplicationOrchestrator,
      inject: [optionsToken, STARTUP_OVERRIDES, APPLICATION_CORE, ModulesContainer, ModuleRef],
      useFactory: (
        given: unknown,
        overridden: unknown[],
        core: ApplicationCore,
        modules: ModulesContainer,
        moduleRef: ModuleRef,
      ) => {
        const [options, ...overrides] = [given, ...overridden].map((it) => parseStartupOptions(it));
        const launch = applicationOption(moduleRef, LAUNCH) as Launch | undefined;
        const environment = (launch?.environment ?? new Environment()).extend(options, overrides);
        const settings = settingsOf([options, ...overrides]);
        const parts = assemble(core, { settings, environment, modules, ownModule, launch });
        const orchestrator = new ApplicationOrchestrator(parts);
        takeOver(modules, parts.host, orchestrator);
        return orchestrator;
      },
    },
    {
      provide: StartupService,
      inject: [APPLICATION_CORE, ModulesContainer, ModuleRef, LazyModuleLoader],
      useFactory: (...injected: ConstructorParameters<typeof StartupService>) =>
        new StartupService(...injected),
    },
    fromCore(ApplicationEventPublisher, ({ bus }) => bus),
    fromCore(ApplicationAvailability, ({ availability }) => availability),
    fromCore(StartupHealthIndicator, (core) => new StartupHealthIndicator(core.availability)),
    fromCore(WebContext, ({ webContext }) => webContext),
    fromOrchestrator(Environment, ({ parts }) => parts.environment),
    fromOrchestrator(ApplicationArguments, ({ parts }) => parts.environment.arguments),
    fromOrchestrator(LAUNCHED_APPLICATION, launchedApplication),
  ];
}

function fromCore(
  provide: InjectionToken,
  useFactory: (core: ApplicationCore) => unknown,
): Provider {
  return { provide, inject: [APPLICATION_CORE], useFactory };
}

function fromOrchestrator(
  provide: InjectionToken,
  useFactory: (orchestrator: ApplicationOrchestrator) => unknown,
): Provider {
  return { provide, inject: [ApplicationOrchestrator], useFactory };
}

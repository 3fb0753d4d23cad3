import type { InjectionToken, Provider } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { ApplicationAvailability } from './availability/application.availability.js';
import { StartupHealthIndicator } from './availability/startup.health-indicator.js';
import { ApplicationArguments } from './environment/application.arguments.js';
import { Environment } from './environment/environment.js';
import { ApplicationEventPublisher } from './events/event.publisher.js';
import { takeOver } from './nest/application.interceptor.js';
import { applicationOption } from './nest/nest.container.js';
import { STARTUP_OVERRIDES } from './options/overrides.token.js';
import { parseStartupOptions, settingsOf } from './options/startup.options.js';
import {
  APPLICATION_CORE,
  createCore,
  type ApplicationCore,
} from './orchestration/application.core.js';
import { ApplicationOrchestrator, ORCHESTRATOR } from './orchestration/application.orchestrator.js';
import { assemble } from './orchestration/application.parts.js';
import { PROCESS_OWNER, type ProcessOwner } from './orchestration/process.owner.js';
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

/**
 * Factories throughout, so that nothing depends on decorator metadata or class names. They are few
 * and inject little, because each provider and each injection adds to the boot of every app.
 */
export function startupProviders(optionsToken: InjectionToken, ownModule: unknown): Provider[] {
  return [
    { provide: STARTUP_OVERRIDES, useValue: [] },
    { provide: APPLICATION_CORE, inject: [ModuleRef], useFactory: createCore },
    {
      provide: ORCHESTRATOR,
      inject: [optionsToken, STARTUP_OVERRIDES, APPLICATION_CORE],
      useFactory: (given: unknown, overridden: unknown[], core: ApplicationCore) => {
        const [options, ...overrides] = [given, ...overridden].map((it) => parseStartupOptions(it));
        const owner = applicationOption(core.moduleRef, PROCESS_OWNER) as ProcessOwner | undefined;
        const environment = (owner?.environment ?? new Environment()).extend(options, overrides);
        const settings = settingsOf([options, ...overrides]);
        const parts = assemble(core, { settings, environment, ownModule, owner });
        const orchestrator = new ApplicationOrchestrator(parts);
        takeOver(core.modules, parts.host, orchestrator);
        return orchestrator;
      },
    },
    fromCore(StartupService, (core) => new StartupService(core)),
    fromCore(ApplicationEventPublisher, ({ bus }) => bus),
    fromCore(ApplicationAvailability, ({ availability }) => availability),
    fromCore(StartupHealthIndicator, (core) => new StartupHealthIndicator(core.availability)),
    fromCore(WebContext, ({ webContext }) => webContext),
    fromOrchestrator(Environment, ({ parts }) => parts.environment),
    fromOrchestrator(ApplicationArguments, ({ parts }) => parts.environment.arguments),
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
  return { provide, inject: [ORCHESTRATOR], useFactory };
}

import type { INestApplicationContext, Type } from '@nestjs/common';
import type { Environment } from '../environment/environment.js';
import { ApplicationEvent } from './application.events.js';
import type { EventClass } from './event-listener.decorator.js';

/** The first thing that the launcher does. Like the three below, it reaches `listeners` only. */
export class ApplicationStartingEvent extends ApplicationEvent<Type<unknown>> {}

/** Profiles and properties are known. A listener may still set more. */
export class ApplicationEnvironmentPreparedEvent extends ApplicationEvent<Type<unknown>> {
  constructor(
    source: Type<unknown>,
    /** The app's profiles and properties. */
    readonly environment: Environment,
  ) {
    super(source);
  }
}

/** The banner is printed. Nest is about to construct the providers. */
export class ApplicationContextInitializedEvent extends ApplicationEvent<Type<unknown>> {}

/** Every provider is constructed and `configure` has run. None is initialised yet. */
export class ApplicationPreparedEvent extends ApplicationEvent<INestApplicationContext> {}

export const LAUNCHER_EVENTS: readonly EventClass[] = [
  ApplicationStartingEvent,
  ApplicationEnvironmentPreparedEvent,
  ApplicationContextInitializedEvent,
  ApplicationPreparedEvent,
];

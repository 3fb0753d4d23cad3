export { StartupModule, type StartupOptionsFactory } from './startup.module.js';
export { StartupService } from './startup.service.js';
export type { IntegrationName, IntegrationOptions } from './application/integrations.js';
export type { ShutdownOptions, StartupOptions } from './application/startup.options.js';

export {
  PostConstruct,
  PreDestroy,
  type InitializingBean,
  type SmartInitializingSingleton,
} from './features/initialization/initialization.decorators.js';
export {
  withLifecycle,
  type WithLifecycleOptions,
} from './features/initialization/with-lifecycle.provider.js';
export {
  Lifecycle,
  SmartLifecycle,
  type SmartLifecycleOptions,
  type StopCallback,
} from './features/lifecycle/lifecycle.decorators.js';
export {
  BackgroundService,
  type BackgroundServiceOptions,
} from './features/lifecycle/background-service.decorator.js';
export type { ComponentHandle } from './features/lifecycle/component.handle.js';
export type { ComponentState } from './features/lifecycle/component.state.js';
export {
  ApplicationRunner,
  CommandLineRunner,
  provideRunner,
  type RunnerOptions,
  type RunnerProviderOptions,
} from './features/runners/runner.decorators.js';
export { StartupCheck } from './features/checks/startup-check.decorator.js';
export { Order, type Ordered } from './features/discovery/order.decorator.js';
export type { ClassOrMethodDecorator, DecoratorOf } from './features/discovery/declaration.js';

export {
  ApplicationEvent,
  ApplicationFailedEvent,
  ApplicationReadyEvent,
  ApplicationStartedEvent,
  ContextClosedEvent,
  ContextRefreshedEvent,
  ContextStartedEvent,
  ContextStoppedEvent,
  TaskFailedEvent,
  WebServerInitializedEvent,
} from './features/events/application.events.js';
export {
  EventListener,
  type ApplicationListener,
  type EventClass,
  type EventListenerOptions,
} from './features/events/event-listener.decorator.js';
export { ApplicationEventPublisher } from './features/events/event.publisher.js';

export { activeProviders } from './features/environment/active.providers.js';
export { ApplicationArguments } from './features/environment/application.arguments.js';
export {
  ConditionalOnProperty,
  Profile,
  type ConditionalOnPropertyOptions,
} from './features/environment/condition.decorators.js';
export { Environment, type EnvironmentOptions } from './features/environment/environment.js';

export {
  ApplicationAvailability,
  AvailabilityChangeEvent,
  LivenessState,
  ReadinessState,
} from './features/availability/application.availability.js';
export type { ProbeOptions } from './features/availability/probe.options.js';
export {
  StartupHealthIndicator,
  type StartupHealthResult,
} from './features/availability/startup.health-indicator.js';

export type { SessionStore } from './features/web/session.tracker.js';
export {
  provideWebListener,
  RequestHandledEvent,
  WebListener,
  type WebContextEvent,
  type WebRequestEvent,
  type WebSessionEvent,
} from './features/web/web-listener.decorator.js';
export { WebContext, type WebContextAware } from './features/web/web.context.js';

export type { Banner } from './launcher/banner.printer.js';
export type { ExitCodeGenerator } from './launcher/exit-code.generator.js';
export type { StartupApplicationOptions } from './launcher/launch.options.js';
export {
  ApplicationContextInitializedEvent,
  ApplicationEnvironmentPreparedEvent,
  ApplicationPreparedEvent,
  ApplicationStartingEvent,
} from './features/events/launcher.events.js';
export { StartupApplication } from './launcher/startup.application.js';

export type { Coordinator, CoordinatorLock } from './features/coordination/coordinator.js';
export type { BootReport } from './extensions/report/boot.timeline.js';
export type { StartupReport } from './extensions/report/startup.reporter.js';

export type { Duration } from './engine/time/duration.parser.js';
export type { TaskContext, TaskOptions } from './engine/tasks/task.options.js';
export type { TaskReport, TaskStage, TaskStatus } from './engine/tasks/task.record.js';
export type { StartupErrorCode } from './engine/errors/error.codes.js';
export { StartupError } from './engine/errors/startup.error.js';

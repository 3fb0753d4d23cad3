export { StartupModule, type StartupOptionsFactory } from './startup.module.js';
export { StartupService } from './startup.service.js';
export type { ShutdownOptions, StartupOptions } from './options/startup.options.js';

export {
  PostConstruct,
  PreDestroy,
  type InitializingBean,
  type SmartInitializingSingleton,
} from './initialization/initialization.decorators.js';
export {
  withLifecycle,
  type WithLifecycleOptions,
} from './initialization/with-lifecycle.provider.js';
export {
  Lifecycle,
  SmartLifecycle,
  type SmartLifecycleOptions,
  type StopCallback,
} from './lifecycle/lifecycle.decorators.js';
export {
  ApplicationRunner,
  CommandLineRunner,
  provideRunner,
  type RunnerOptions,
  type RunnerProviderOptions,
} from './runners/runner.decorators.js';
export { StartupCheck } from './checks/startup-check.decorator.js';
export { Order, type Ordered } from './discovery/order.decorator.js';
export type { ClassOrMethodDecorator, DecoratorOf } from './discovery/declaration.js';

export {
  ApplicationEvent,
  ApplicationFailedEvent,
  ApplicationReadyEvent,
  ApplicationStartedEvent,
  ContextClosedEvent,
  ContextRefreshedEvent,
  ContextStartedEvent,
  ContextStoppedEvent,
  WebServerInitializedEvent,
} from './events/application.events.js';
export {
  EventListener,
  type ApplicationListener,
  type EventClass,
  type EventListenerOptions,
} from './events/event-listener.decorator.js';
export { ApplicationEventPublisher } from './events/event.publisher.js';

export { activeProviders } from './environment/active.providers.js';
export { ApplicationArguments } from './environment/application.arguments.js';
export {
  ConditionalOnProperty,
  Profile,
  type ConditionalOnPropertyOptions,
} from './environment/condition.decorators.js';
export { Environment, type EnvironmentOptions } from './environment/environment.js';

export {
  ApplicationAvailability,
  AvailabilityChangeEvent,
  LivenessState,
  ReadinessState,
} from './availability/application.availability.js';
export type { ProbeOptions } from './availability/probe.options.js';
export {
  StartupHealthIndicator,
  type StartupHealthResult,
} from './availability/startup.health-indicator.js';

export type { SessionStore } from './web/session.tracker.js';
export {
  provideWebListener,
  RequestHandledEvent,
  WebListener,
  type WebContextEvent,
  type WebRequestEvent,
  type WebSessionEvent,
} from './web/web-listener.decorator.js';
export { WebContext, type WebContextAware } from './web/web.context.js';

export type { Banner } from './launcher/banner.printer.js';
export type { ExitCodeGenerator } from './launcher/exit-code.generator.js';
export type { StartupApplicationOptions } from './launcher/launch.options.js';
export {
  ApplicationContextInitializedEvent,
  ApplicationEnvironmentPreparedEvent,
  ApplicationPreparedEvent,
  ApplicationStartingEvent,
} from './events/launcher.events.js';
export { StartupApplication } from './launcher/startup.application.js';

export type { Coordinator, CoordinatorLock } from './coordination/coordinator.js';
export type { BootReport } from './report/boot.timeline.js';
export type { StartupReport } from './report/startup.reporter.js';

export type { Duration } from './tasks/duration.parser.js';
export type { TaskContext, TaskOptions } from './tasks/task.options.js';
export type { TaskReport, TaskStage, TaskStatus } from './tasks/task.record.js';
export type { StartupErrorCode } from './errors/error.codes.js';
export { StartupError } from './errors/startup.error.js';

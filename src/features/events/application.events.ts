import type { INestApplicationContext } from '@nestjs/common';

/**
 * The base of the built-in events. Your own may extend it, but any class instance can be published.
 *
 * @example
 * class BookAdded extends ApplicationEvent<Catalogue> {}
 * await publisher.publishEvent(new BookAdded(this));
 */
export class ApplicationEvent<TSource = unknown> {
  /** When it was made, in milliseconds since the epoch. */
  readonly timestamp: number = Date.now();
  /** What it happened to. For most built-in events, the Nest application. */
  declare readonly source: TSource;

  constructor(source?: TSource) {
    // Not enumerable, so that logging an event does not print the whole application.
    Object.defineProperty(this, 'source', { value: source, writable: true, configurable: true });
  }
}

/** The lifecycle components that start with the app have started. */
export class ContextRefreshedEvent extends ApplicationEvent<INestApplicationContext> {}

/** Follows `ContextRefreshedEvent`. The runners come next. */
export class ApplicationStartedEvent extends ApplicationEvent<INestApplicationContext> {}

/** The port is open. Not published by `init()` alone. */
export class WebServerInitializedEvent extends ApplicationEvent<INestApplicationContext> {
  constructor(
    source: INestApplicationContext,
    /** The real port, also when 0 was asked for. It is 0 for a Unix socket. */
    readonly port: number,
  ) {
    super(source);
  }
}

/** The runners are done, the port is open and intake has started. Readiness turns next. */
export class ApplicationReadyEvent extends ApplicationEvent<INestApplicationContext> {}

/** Startup has failed and is about to be undone. Only initialised providers hear of it. */
export class ApplicationFailedEvent extends ApplicationEvent {
  constructor(
    source: unknown,
    /** What `init()` or `listen()` will reject with. */
    readonly error: unknown,
  ) {
    super(source);
  }
}

/**
 * Work has failed whose failure is otherwise only logged: a background service, runner or listener,
 * tracked or optional work, or a stop, destroy or shutdown callback. For one task it is published at
 * most once a minute. Nothing awaits its listeners but shutdown, and they hear it until the app has closed.
 *
 * @example
 * ```ts
 * @EventListener(TaskFailedEvent)
 * report({ error }: TaskFailedEvent) { Sentry.captureException(error); }
 * ```
 */
export class TaskFailedEvent extends ApplicationEvent {
  constructor(
    source: unknown,
    /** The name of what has failed, such as `Outbox.run`. */
    readonly task: string,
    /** What it threw, or a `StartupError` with the code `TASK_TIMEOUT`. */
    readonly error: unknown,
    /** How often it has failed since the last event for this task, this failure included. */
    readonly count: number,
  ) {
    super(source);
  }
}

/** `StartupService.start()` has finished. */
export class ContextStartedEvent extends ApplicationEvent<INestApplicationContext> {}

/** `StartupService.stop()` has finished. */
export class ContextStoppedEvent extends ApplicationEvent<INestApplicationContext> {}

/** Shutdown has begun. Everything still works: nothing has been stopped yet. */
export class ContextClosedEvent extends ApplicationEvent<INestApplicationContext> {}

import {
  decorator,
  type ClassOrMethodDecorator,
  type Kind,
  type MethodKey,
} from '../discovery/declaration.js';
import { StartupError } from '../../engine/errors/startup.error.js';
import {
  accept,
  boolean,
  callable,
  listOf,
  number,
  shape,
} from '../../engine/errors/value.parsers.js';

/** A class of events. Instances of its subclasses match too. */
export type EventClass<E = unknown> = abstract new (...args: never[]) => E;

/** A class that listens as a whole. Put `@EventListener(EventClass)` on it. */
export interface ApplicationListener<E = unknown> {
  /** Called for each event. A promise that it returns is awaited. */
  onApplicationEvent(event: E): unknown;
}

/** See {@link EventListener}. */
export interface EventListenerOptions<E = unknown> {
  /** Lower first, unordered last. Wins over `@Order` and `getOrder()`. */
  order?: number;
  /** The listener is called only for events that pass. */
  condition?: (event: E) => boolean;
  /** The publisher does not wait. A failure is logged; shutdown waits. Default: `false`. */
  background?: boolean;
}

export interface ListenerSettings extends EventListenerOptions {
  classes: EventClass[];
}

export const LISTENER: Kind<ListenerSettings> = { stage: 'events' };

export const eventClass = accept<EventClass>(
  'a class (a circular import can leave one undefined)',
  (value) => typeof value === 'function' && value.prototype !== undefined,
);

const parseOptions = shape({
  order: number,
  condition: callable<(event: unknown) => boolean>(),
  background: boolean,
});

/**
 * Calls a method, or a class's `onApplicationEvent`, for each event of the given classes. With no
 * class, the type of the first parameter is used. Listeners are awaited one at a time, by order;
 * an error goes to the publisher, so one in a startup event fails startup.
 *
 * @example
 * ```ts
 * @EventListener(ApplicationReadyEvent)
 * announce() {}
 * ```
 */
export function EventListener<C extends EventClass = EventClass>(
  events?: C | readonly C[],
  options?: EventListenerOptions<C extends EventClass<infer E> ? E : never>,
): ClassOrMethodDecorator<ApplicationListener<never>> {
  const parse = (prototype?: object, key?: MethodKey): ListenerSettings => {
    const given: unknown[] = [events ?? parameterType(prototype!, key!)].flat();
    const classes = listOf(eventClass)(given, 'events');
    if (classes.length === 0) throw noEventClass();
    return { ...parseOptions(options), classes };
  };
  return decorator({
    kind: LISTENER,
    label: '@EventListener',
    onClass: ['onApplicationEvent'],
    parse,
  });
}

function parameterType(prototype: object, key: MethodKey): unknown {
  const [type] = (Reflect.getMetadata('design:paramtypes', prototype, key) ?? []) as unknown[];
  // TypeScript writes `Object` for an interface, a union or a type-only import.
  if (type === undefined || type === Object) throw noEventClass();
  return type;
}

function noEventClass(): StartupError {
  return new StartupError(
    'INVALID_DECLARATION',
    'No event class is given, and the type of the first parameter is not known to be one.',
    {
      fix: 'name the class, as in @EventListener(ApplicationReadyEvent), and import it without "type".',
    },
  );
}

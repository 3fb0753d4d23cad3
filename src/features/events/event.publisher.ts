import type { Observable } from 'rxjs';
import type { EventClass } from './event-listener.decorator.js';

/**
 * Publishes events to the app's `@EventListener`s. Inject it anywhere.
 *
 * @example
 * await this.publisher.publishEvent(new BookAdded(book));
 */
export abstract class ApplicationEventPublisher {
  /**
   * Awaits the listeners in order, and rejects with the first error, skipping the rest. Until every
   * provider is initialised, up to 100,000 events are held instead, and this resolves at once.
   */
  abstract publishEvent(event: object): Promise<void>;

  /** The events of a class and its subclasses. Completes when the app has closed. */
  abstract on<E>(type: EventClass<E>): Observable<E>;
}

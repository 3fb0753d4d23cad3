import { isLive, isReady, type ApplicationAvailability } from './application.availability.js';

/** The shape that Terminus expects of an indicator's result. */
export type StartupHealthResult<Key extends string> = Record<Key, { status: 'up' | 'down' }>;

/**
 * Reports the app's availability to `@nestjs/terminus`.
 *
 * @example
 * check() {
 *   return this.health.check([() => this.startup.readiness('app')]);
 * }
 */
export class StartupHealthIndicator {
  /** @internal */
  constructor(private readonly availability: ApplicationAvailability) {}

  /** Up while the app is accepting traffic. `key` names the entry in Terminus's result. */
  readiness<const Key extends string>(key: Key): StartupHealthResult<Key> {
    return resultOf(key, isReady(this.availability));
  }

  /** Up unless liveness is `BROKEN`. `key` names the entry in Terminus's result. */
  liveness<const Key extends string>(key: Key): StartupHealthResult<Key> {
    return resultOf(key, isLive(this.availability));
  }
}

function resultOf<Key extends string>(key: Key, isUp: boolean): StartupHealthResult<Key> {
  return { [key]: { status: isUp ? 'up' : 'down' } } as StartupHealthResult<Key>;
}

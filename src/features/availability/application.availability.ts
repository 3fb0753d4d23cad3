import { oneOf } from '../../engine/errors/value.parsers.js';
import { logger } from '../../nest/startup.logger.js';
import { ApplicationEvent } from '../events/application.events.js';
import type { EventBus } from '../events/event.bus.js';

const READINESS_DROPPED =
  'Readiness was set to REFUSING_TRAFFIC during startup, and is turned on now that the app is ready. Try: to keep it off, set it in a runner that has "background: true", which begins just after this.';

/** Whether the process is healthy, or should be restarted. */
export enum LivenessState {
  /** The app is healthy. */
  CORRECT = 'CORRECT',
  /** The app cannot recover, and should be restarted. */
  BROKEN = 'BROKEN',
}

/** Whether the app wants traffic. */
export enum ReadinessState {
  /** A load balancer may send requests. */
  ACCEPTING_TRAFFIC = 'ACCEPTING_TRAFFIC',
  /** A load balancer should send requests elsewhere. */
  REFUSING_TRAFFIC = 'REFUSING_TRAFFIC',
}

/** Liveness or readiness has changed. Its source is the `ApplicationAvailability`. */
export class AvailabilityChangeEvent extends ApplicationEvent {
  constructor(
    source: unknown,
    /** The new state. */
    readonly state: LivenessState | ReadinessState,
  ) {
    super(source);
  }
}

/**
 * The states that the probes report. Each change publishes an `AvailabilityChangeEvent`.
 *
 * @example
 * onCacheLost() {
 *   this.availability.setReadinessState(ReadinessState.REFUSING_TRAFFIC);
 * }
 */
export class ApplicationAvailability {
  /** @internal Startup has finished. It stays so during shutdown. */
  hasStarted = false;
  /** @internal Readiness has been on at some time, so a load balancer may be sending requests. */
  hasAcceptedTraffic = false;
  private liveness = LivenessState.CORRECT;
  private readiness = ReadinessState.REFUSING_TRAFFIC;
  private isClosing = false;
  /** The readiness that the app itself last set. */
  private asked: ReadinessState | undefined;

  /** @internal */
  constructor(private readonly bus: EventBus) {}

  /** `CORRECT` from the start and during shutdown, unless you set it. */
  getLivenessState(): LivenessState {
    return this.liveness;
  }

  /** `ACCEPTING_TRAFFIC` from ready until shutdown begins, unless you set it. */
  getReadinessState(): ReadinessState {
    return this.readiness;
  }

  /** With `BROKEN`, `/livez` fails, and a supervisor restarts the process. */
  setLivenessState(state: LivenessState): void {
    if (oneOf(...Object.values(LivenessState))(state, 'state') === this.liveness) return;
    this.liveness = state;
    this.bus.announce(new AvailabilityChangeEvent(this, state));
  }

  /**
   * Readiness turns on at ready whatever was set before, so set it after that. It has no effect once
   * shutdown has begun, so that a health check cannot turn readiness on again.
   */
  setReadinessState(state: ReadinessState): void {
    this.asked = oneOf(...Object.values(ReadinessState))(state, 'state');
    const event = this.turn(this.asked);
    if (event) this.bus.announce(event);
  }

  /** @internal Returns the event to publish, if this is a change. */
  open(): AvailabilityChangeEvent | undefined {
    this.hasStarted = true;
    if (this.asked === ReadinessState.REFUSING_TRAFFIC) logger.warn(READINESS_DROPPED);
    return this.turn(ReadinessState.ACCEPTING_TRAFFIC);
  }

  /** @internal Returns the event to publish, if this is a change. */
  close(): AvailabilityChangeEvent | undefined {
    const event = this.turn(ReadinessState.REFUSING_TRAFFIC);
    this.isClosing = true;
    return event;
  }

  /** @internal For an app that starts again after it has closed. */
  reset(): this {
    this.hasStarted = this.hasAcceptedTraffic = this.isClosing = false;
    this.liveness = LivenessState.CORRECT;
    this.asked = undefined;
    return this;
  }

  private turn(state: ReadinessState): AvailabilityChangeEvent | undefined {
    if (this.isClosing || state === this.readiness) return undefined;
    this.readiness = state;
    this.hasAcceptedTraffic ||= state === ReadinessState.ACCEPTING_TRAFFIC;
    return new AvailabilityChangeEvent(this, state);
  }
}

export function isLive(availability: ApplicationAvailability): boolean {
  return availability.getLivenessState() === LivenessState.CORRECT;
}

export function isReady(availability: ApplicationAvailability): boolean {
  return availability.getReadinessState() === ReadinessState.ACCEPTING_TRAFFIC;
}

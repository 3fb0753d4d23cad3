import {
  accept,
  boolean,
  integer,
  invalidOption,
  isObject,
  listOf,
  oneOf,
  shape,
  text,
  type Parser,
} from '../engine/errors/value.parsers.js';
import { duration, type Duration } from '../engine/time/duration.parser.js';
import { probeOptions, type ProbeOptions } from '../features/availability/probe.options.js';
import { coordinator, type Coordinator } from '../features/coordination/coordinator.js';
import {
  environmentFields,
  type Environment,
  type EnvironmentOptions,
} from '../features/environment/environment.js';
import { parseIntegrations, type IntegrationOptions } from './integrations.js';

/**
 * The options of `StartupModule`. An unknown or bad one is an error that names it.
 *
 * @example
 * StartupModule.forRoot({ timeout: '2m', probes: true, shutdown: { delay: '5s' } });
 */
export interface StartupOptions extends EnvironmentOptions {
  /** With `false`, runners are wired but not run. Default: `true`. */
  runners?: boolean;
  /** For startup from `init()` or `listen()` on. Default: none. */
  timeout?: Duration | undefined;
  /** For each async provider factory. Default: none. */
  factoryTimeout?: Duration | undefined;
  /** How many callbacks of one step may run at once. Default: any number. */
  concurrency?: number;
  /** `onModuleInit` and `onModuleDestroy` follow the injection graph alone. Default: `false`. */
  parallelNestHooks?: boolean;
  /**
   * `'listen'` holds readiness for programs that call `init()` and later `listen()`. Default:
   * `'auto'`.
   */
  readyOn?: 'auto' | 'listen';
  /**
   * Microservices, BullMQ and Bull workers and scheduled jobs take no work before ready. Default:
   * `false`.
   */
  holdIntake?: boolean;
  /**
   * With `false`, this process takes no work: no microservice, worker, scheduled job or intake
   * component starts, `probes.port` is not opened, and there is no `shutdown.delay`. It can still
   * send. The property `startup.intake` wins over it. Default: `true`.
   */
  intake?: boolean;
  /**
   * Nest hooks that start or stop a source of work, as `'Class.hook'`. A listed `onModuleInit` or
   * `onApplicationBootstrap` waits until ready, and a listed shutdown hook runs in the drain.
   */
  intakeHooks?: string[];
  /**
   * Which integrations may patch anything. In `forRootAsync()` it stands beside `useFactory`,
   * because patching begins before a factory has run. Default: all of them.
   */
  integrations?: IntegrationOptions;
  /** The delay and the timeouts of shutdown. */
  shutdown?: ShutdownOptions;
  /** Answer `/livez`, `/readyz` and `/startupz`. Default: `false`. */
  probes?: boolean | ProbeOptions;
  /** Needed by runners that set `once` or `exclusive`. */
  coordinator?: Coordinator;
}

/** The timeouts of shutdown. Undoing a failed startup uses them too, but for `delay`. */
export interface ShutdownOptions {
  /** Keep serving this long after readiness turns, while load balancers notice. Default: 0. */
  delay?: Duration | undefined;
  /** For requests, messages, intake components and background work together. Default: 20 s. */
  drainTimeout?: Duration | undefined;
  /**
   * Wait this long for providers' methods that are still running; `true` is 5 s. Default: `false`.
   */
  awaitCalls?: boolean | Duration | undefined;
  /**
   * End `text/event-stream` responses when the drain begins; with `'subscriptions'`, only those that
   * answer a GET. Default: Nest's or Fastify's `forceCloseConnections`.
   */
  endEventStreams?: boolean | 'subscriptions';
  /** For each phase, and for each closing listener and destroy callback. Default: 30 s. */
  phaseTimeout?: Duration | undefined;
  /** By phase, in place of `phaseTimeout`. */
  phaseTimeouts?: Record<number, Duration | undefined>;
  /** For the whole of shutdown. Past it, callbacks are called but not awaited. Default: none. */
  timeout?: Duration | undefined;
}

const phaseTimeouts: Parser<Record<number, number>> = (value, name) => {
  const expected = "an object whose keys are phases, such as { 10: '5s' }";
  if (!isObject(value) || Symbol.iterator in value) throw invalidOption(name, value, expected);
  return Object.fromEntries(
    Object.entries(value).flatMap(([phase, timeout]) => {
      if (phase.trim() === '' || Number.isNaN(Number(phase)))
        throw invalidOption(name, value, expected);
      return timeout === undefined ? [] : [[Number(phase), duration(timeout, `${name}.${phase}`)]];
    }),
  );
};

const awaitCalls: Parser<number | false> = (value, name) =>
  typeof value === 'boolean' ? value && 5000 : duration(value, name);

export const parseStartupOptions = shape({
  ...environmentFields,
  runners: boolean,
  timeout: duration,
  factoryTimeout: duration,
  concurrency: integer(1),
  parallelNestHooks: boolean,
  readyOn: oneOf('auto', 'listen'),
  holdIntake: boolean,
  intake: boolean,
  intakeHooks: listOf(text),
  integrations: parseIntegrations,
  shutdown: shape({
    delay: duration,
    drainTimeout: duration,
    awaitCalls,
    endEventStreams: accept<boolean | 'subscriptions'>(
      "true, false or 'subscriptions'",
      (value) => typeof value === 'boolean' || value === 'subscriptions',
    ),
    phaseTimeout: duration,
    phaseTimeouts,
    timeout: duration,
  }),
  probes: probeOptions,
  coordinator,
});

export type ParsedOptions = ReturnType<typeof parseStartupOptions>;

const DEFAULTS = {
  runners: true,
  parallelNestHooks: false,
  holdIntake: false,
  intake: true,
  intakeHooks: [] as string[],
  shutdown: { delay: 0, drainTimeout: 20_000, phaseTimeout: 30_000 },
};

/** `StartupOptions`, checked, in milliseconds and with the defaults filled in. */
export type StartupSettings = ParsedOptions & typeof DEFAULTS;

/** The property `startup.intake` wins over the app's options, and a test's overrides over both. */
export function settingsOf(
  options: ParsedOptions,
  environment: Environment,
  overrides: readonly ParsedOptions[],
): StartupSettings {
  const layers = [options, intakeProperty(environment), ...overrides];
  const settings = layers.reduce<StartupSettings>(merge, DEFAULTS);
  if (settings.intake) return settings;
  const probes = settings.probes?.port === undefined ? settings.probes : undefined;
  return { ...settings, probes, shutdown: { ...settings.shutdown, delay: 0 } };
}

function intakeProperty(environment: Environment): ParsedOptions {
  const intake = environment.getSwitch('startup.intake');
  return intake === undefined ? {} : { intake };
}

/**
 * Lays options over settings. `shutdown` is merged field by field, and its `phaseTimeouts` phase by
 * phase.
 */
function merge(below: StartupSettings, { shutdown, ...above }: ParsedOptions): StartupSettings {
  const phaseTimeouts = { ...below.shutdown.phaseTimeouts, ...shutdown?.phaseTimeouts };
  return { ...below, ...above, shutdown: { ...below.shutdown, ...shutdown, phaseTimeouts } };
}

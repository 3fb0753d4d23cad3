import type { FactoryProvider, Provider } from '@nestjs/common';
import { coordinationKey } from '../coordination/coordinator.js';
import {
  declare,
  DECLARATIONS,
  decorator,
  type ClassOrMethodDecorator,
  type Kind,
} from '../discovery/declaration.js';
import type { ApplicationArguments } from '../environment/application.arguments.js';
import { boolean, callable, number, shape, text } from '../../engine/errors/value.parsers.js';
import { taskFields, type TaskContext, type TaskOptions } from '../../engine/tasks/task.options.js';

/** Runs once at startup, with the parsed command line. */
export interface ApplicationRunner {
  /** Does the work. If it throws or rejects, startup fails. */
  run(args: ApplicationArguments, context: TaskContext): unknown;
}

/** Runs once at startup, with the command line as it was typed. */
export interface CommandLineRunner {
  /** Does the work. If it throws or rejects, startup fails. */
  run(...args: string[]): unknown;
}

/**
 * How a runner runs.
 *
 * @example
 * const seeding: RunnerOptions = { order: 2, once: 'seed-v3', timeout: '2m' };
 */
export interface RunnerOptions extends TaskOptions {
  /** Lower first, unordered last. Wins over `@Order` and `getOrder()`. */
  order?: number;
  /** Overlap the neighbours of equal order that also set it. Default: `false`. */
  concurrent?: boolean;
  /** Begin after ready. A failure is logged; shutdown waits for it. Default: `false`. */
  background?: boolean;
  /** One replica runs it while the others wait, and it never runs again under this key. */
  once?: string;
  /** Every replica runs it, but only one at a time under this key. */
  exclusive?: string;
}

/** See {@link provideRunner}. */
export interface RunnerProviderOptions extends RunnerOptions {
  /** Shown in logs, errors and the report. */
  name: string;
  /** The tokens whose providers `useFactory` is given. */
  inject?: FactoryProvider['inject'];
  /** Is given what `inject` lists, and returns the `run` function. */
  useFactory(...injected: unknown[]): ApplicationRunner['run'] | Promise<ApplicationRunner['run']>;
}

const parseOptions = shape({
  ...taskFields,
  order: number,
  concurrent: boolean,
  background: boolean,
  once: coordinationKey,
  exclusive: coordinationKey,
});

export type RunnerSettings = ReturnType<typeof parseOptions> & { commandLine?: boolean };

export const RUNNER: Kind<RunnerSettings> = { stage: 'runners' };

const spec = { kind: RUNNER, onClass: ['run'] };

/**
 * Runs a class's `run`, or a method, after the lifecycle components have started and before the
 * port opens. Runners run one at a time, by order. If one fails, startup is undone and rejects.
 *
 * @example
 * ```ts
 * @Injectable()
 * @ApplicationRunner({ order: 1 })
 * class Seeder implements ApplicationRunner {
 *   async run(args: ApplicationArguments, { signal }: TaskContext) {}
 * }
 * ```
 */
export function ApplicationRunner(
  options?: RunnerOptions,
): ClassOrMethodDecorator<ApplicationRunner> {
  return decorator({ ...spec, label: '@ApplicationRunner', parse: () => parseOptions(options) });
}

/**
 * As `@ApplicationRunner`, but given the raw arguments. The two kinds share one order; in a tie,
 * application runners go first.
 *
 * @example
 * ```ts
 * @CommandLineRunner()
 * importFiles(...paths: string[]) {}
 * ```
 */
export function CommandLineRunner(
  options?: RunnerOptions,
): ClassOrMethodDecorator<CommandLineRunner> {
  const parse = (): RunnerSettings => ({ ...parseOptions(options), commandLine: true });
  return decorator({ ...spec, label: '@CommandLineRunner', parse });
}

/**
 * An application runner without a class.
 *
 * @example
 * provideRunner({
 *   name: 'warm-cache',
 *   inject: [Cache],
 *   useFactory: (cache: Cache) => () => cache.warm(),
 * });
 */
export function provideRunner(definition: RunnerProviderOptions): Provider {
  const { inject, useFactory, ...options } = definition as Record<
    keyof RunnerProviderOptions,
    unknown
  >;
  const parse = (): RunnerSettings => {
    text(options.name, 'name');
    callable()(useFactory, 'useFactory');
    return parseOptions(options);
  };
  const declaration = declare({ ...spec, label: 'provideRunner()', parse });
  return {
    provide: Symbol(String(options.name)),
    inject,
    useFactory: async (...injected: unknown[]) => ({
      run: declaration.problem ? undefined : await definition.useFactory(...injected),
    }),
    [DECLARATIONS]: [declaration],
  } as Provider;
}

import type { Provider } from '@nestjs/common';
import { locate } from '../discovery/component.js';
import { declarationsOfClass, type Declaration } from '../discovery/declaration.js';
import { shape } from '../../engine/errors/value.parsers.js';
import { isCondition } from './condition.decorators.js';
import { Environment, environmentFields, type EnvironmentOptions } from './environment.js';

const read = new WeakSet<Declaration>();

/** Whether `activeProviders` has read this condition, which is then of use without any callback. */
export function isInUse(declaration: Declaration): boolean {
  return read.has(declaration);
}

/**
 * Leaves out the providers whose class is switched off by `@Profile` or `@ConditionalOnProperty`.
 * It runs when the module is defined, before any `forRoot()`, so it sees only the process's
 * arguments and variables and its own `options`.
 *
 * @example
 * ```ts
 * @Module({ providers: activeProviders([SmtpMailer, FakeMailer]) })
 * class MailModule {}
 * ```
 */
export function activeProviders<T extends Provider>(
  providers: readonly T[],
  options?: EnvironmentOptions,
): T[] {
  const environment = new Environment(shape(environmentFields)(options));
  return providers.filter((provider) => {
    const { provide, useClass } = provider as { provide?: unknown; useClass?: unknown };
    const type = useClass ?? provide ?? provider;
    const conditions = declarationsOfClass(type).filter(isCondition);
    for (const condition of conditions) if (condition.key === undefined) read.add(condition);
    return conditions.every(({ key, label, problem, options: reasonOff }) => {
      const { name } = type as { name: string };
      if (problem) throw locate(problem, `${label} on ${name}`, name);
      return key !== undefined || reasonOff(environment) === undefined;
    });
  });
}

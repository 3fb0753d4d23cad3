import { STARTUP_OVERRIDES } from '../../application/overrides.token.js';
import type { StartupOptions } from '../../application/startup.options.js';
import { wrapMethod } from '../../engine/patch.js';
import { findProvider } from '../../nest/nest.container.js';
import { logger } from '../../nest/startup.logger.js';

/** The part of `TestingModuleBuilder` that is used, so that `@nestjs/testing` need not be a peer. */
export interface OverridableBuilder {
  /** As in `TestingModuleBuilder`. */
  overrideProvider(token: unknown): { useValue(value: unknown): unknown };
}

interface Compiler {
  compile(...args: unknown[]): Promise<object>;
}

const earlier = new WeakMap<OverridableBuilder, StartupOptions[]>();

/**
 * Merges options over the app's own, and over arguments and variables. A later call wins over an
 * earlier one. Returns the builder.
 *
 * @example
 * const builder = Test.createTestingModule({ imports: [AppModule] });
 * const module = await overrideStartup(builder, { runners: false }).compile();
 */
export function overrideStartup<B extends OverridableBuilder>(
  builder: B,
  options: StartupOptions,
): B {
  if (!earlier.has(builder)) warnIfModuleIsMissing(builder);
  const all = [...(earlier.get(builder) ?? []), options];
  earlier.set(builder, all);
  builder.overrideProvider(STARTUP_OVERRIDES).useValue(all);
  return builder;
}

/** Nest ignores the override of a provider that no module has. */
function warnIfModuleIsMissing(builder: OverridableBuilder & Partial<Compiler>): void {
  wrapMethod(builder, 'compile', (compile) => async (...args) => {
    const module = await compile(...args);
    if (!findProvider(module, STARTUP_OVERRIDES)) {
      logger.warn(
        'overrideStartup() has no effect: the testing module does not import StartupModule, so no runner or other callback of it will run. Try: add StartupModule.forRoot() to its imports.',
      );
    }
    return module;
  });
}

import { STARTUP_OVERRIDES } from '../options/overrides.token.js';
import type { StartupOptions } from '../options/startup.options.js';

/** The part of `TestingModuleBuilder` that is used, so that `@nestjs/testing` need not be a peer. */
export interface OverridableBuilder {
  /** As in `TestingModuleBuilder`. */
  overrideProvider(token: unknown): { useValue(value: unknown): unknown };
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
  const all = [...(earlier.get(builder) ?? []), options];
  earlier.set(builder, all);
  builder.overrideProvider(STARTUP_OVERRIDES).useValue(all);
  return builder;
}

/**
 * Holds what `overrideStartup` has been given, in the order of its calls. A registered symbol,
 * because `nestjs-startup/testing` is bundled apart from the module that reads it.
 */
export const STARTUP_OVERRIDES = Symbol.for('nestjs-startup:overrides');

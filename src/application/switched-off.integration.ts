import { oncePer } from '../engine/once.per.js';
import { logger } from '../nest/startup.logger.js';
import type { Extension } from './extension.js';

/**
 * Returns what takes the place of an integration that is switched off. That patches nothing. It only
 * warns if the app is to take no work, because nothing then keeps this library from taking some.
 */
export function standInFor({ name, loss, takesWork }: Extension): Extension {
  return {
    name: `${name} (switched off)`,
    loss,
    attach() {
      if (!takesWork) return undefined;
      const warn = oncePer((): void =>
        logger.warn(
          `"intake" is false, but the integration "${name}" is switched off, so that library's work is not held, and this process may still take some. Try: allow '${name}' in the option "integrations".`,
        ),
      );
      // A factory may make the library's object before the options are known.
      let [isIntakeOff, isLibraryUsed] = [false, false];
      const check = (objects: readonly object[]): void => {
        isLibraryUsed ||= objects.some(takesWork);
        if (isIntakeOff && isLibraryUsed) warn();
      };
      return {
        onOptions({ intake }) {
          isIntakeOff = !intake;
          check([]);
        },
        onApp: (app) => check([app]),
        onProviders: (providers) => check(providers.map(({ instance }) => instance)),
      };
    },
  };
}

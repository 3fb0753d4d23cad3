import { NestApplicationContext, type ModulesContainer } from '@nestjs/core';
import { oncePer } from '../engine/once.per.js';
import { patch } from '../engine/patch.js';
import { overrideApplication, type Takeover } from './application.overrides.js';
import type { NestInternals } from '../nest/nest.host.js';

type Methods = Record<string, (this: NestInternals, ...args: unknown[]) => unknown>;

/**
 * One of these methods is the first call on any kind of app: HTTP, microservice, context or test.
 */
const ENTRY_POINTS = ['selectContextModule', 'init', 'close', 'enableShutdownHooks'] as const;

const takeovers = new WeakMap<ModulesContainer, Takeover>();
const overridden = new WeakSet<NestInternals>();

/**
 * Hands every app that is built on `modules` to `takeover`.
 *
 * Nest's hooks are not enough: a hook sees neither `listen()` nor a taken port, and
 * `close()` on a context waits for a stuck `init()` before it calls any. Nest also gives a provider
 * no way to reach its app. So the entry points get a pass-through wrapper, once, which does nothing
 * but notice apps that import the module. The overrides go on those apps alone.
 */
export function takeOver(modules: ModulesContainer, takeover: Takeover): void {
  takeovers.set(modules, takeover);
  watchEntryPoints();
}

const watchEntryPoints = oncePer(() => {
  for (const name of ENTRY_POINTS) {
    patch(
      NestApplicationContext.prototype as unknown as Methods,
      name,
      (original) =>
        function (...args) {
          return (overrideIfOurs(this) ? (this as unknown as Methods)[name] : original).apply(
            this,
            args,
          );
        },
    );
  }
});

/** Puts the overrides on `app` if it is ours and does not have them yet. */
function overrideIfOurs(app: NestInternals): boolean {
  const takeover = takeovers.get(app.container?.getModules());
  if (!takeover || overridden.has(app)) return false;
  overridden.add(app);
  overrideApplication(app, takeover);
  return true;
}

import { NestApplicationContext } from '@nestjs/core';
import { oncePer } from '../../engine/once.per.js';
import { modulesOf, providersIn } from '../../nest/nest.container.js';
import { logger } from '../../nest/startup.logger.js';
import { isUnderTest } from '../../nest/test.runner.js';
import { patch } from '../../engine/patch.js';

/** Names a declaration of a class or of an entry of `providers`, as in `@PostConstruct on Db.open`. */
type Describe = (provider: unknown) => string | undefined;

/** An app that imports the module has its own `callInitHook`, so only the others reach this one. */
export const warnIfImportIsForgotten = oncePer((describe: Describe): void => {
  const prototype = NestApplicationContext.prototype as unknown as {
    callInitHook: (this: object) => unknown;
  };
  patch(
    prototype,
    'callInitHook',
    (callInitHook) =>
      function () {
        if (!isUnderTest() && 'container' in this && !('createNestApplication' in this))
          warn(this, describe);
        return callInitHook.call(this);
      },
  );
});

function warn(app: object, describe: Describe): void {
  const [first, ...others] = new Set(
    providersIn(modulesOf(app).values()).flatMap((it) => describe(it) ?? []),
  );
  if (!first) return;
  const more = others.length > 0 ? `, and nor will ${others.length} more` : '';
  logger.warn(
    `${first} will not run${more}: this app does not import StartupModule. Add StartupModule.forRoot() to the imports of its root module.`,
  );
}

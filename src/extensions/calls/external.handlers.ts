import { ExternalContextCreator } from '@nestjs/core';
import { oncePer } from '../../engine/once.per.js';
import { aroundHandlers, type ContextCreator } from '../../nest/context.creator.js';
import { patch } from '../../engine/patch.js';
import { followHandler, unwrapHandler, type Method, type MethodInfo } from './class.methods.js';

interface Creator extends ContextCreator {
  create(this: Creator, instance: object, method: Method, key: string, ...rest: unknown[]): unknown;
}

const handlers = new WeakMap<Method, MethodInfo>();

/**
 * Through `ExternalContextCreator`, a library can put guards in front of any method. Such a method
 * loses its wrapper, and is followed where Nest calls it. Wrappers are on classes, which other apps
 * may share, so this is on a class too.
 */
export const unwrapExternalHandlers = oncePer((): void => {
  patch(
    ExternalContextCreator.prototype as unknown as Creator,
    'create',
    (create) =>
      function (instance, given, key, ...rest) {
        const original = unwrapHandler(given);
        // Nest calls it from an async function of its own, whose promise is the one followed.
        if (!handlers.has(original)) handlers.set(original, { key, original, isAsync: true });
        followHandlersOf(this);
        return create.call(this, instance, original, key, ...rest);
      },
  );
});

const followHandlersOf = oncePer((creator: Creator): void => {
  aroundHandlers(creator, (callHandler, instance, method) => {
    const info = handlers.get(method);
    return info ? followHandler(info, instance, callHandler()) : callHandler();
  });
});

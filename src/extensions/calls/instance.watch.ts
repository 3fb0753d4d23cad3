import type { ModulesContainer } from '@nestjs/core';
import type { ExtendedApp } from '../../application/extension.js';
import { patch } from '../../engine/patch.js';
import { prototypeOf } from '../../features/discovery/object.methods.js';
import { classOf, type Wrapper } from '../../nest/instance.wrapper.js';
import { isInstrumented, modulesOf } from '../../nest/nest.container.js';

/** Is told of the classes that Nest instantiates for one app, at startup or for a request. */
export interface InstanceWatcher {
  /** Called before each call of the constructor. */
  onClass(prototype: object): void;
  onInstance(instance: object): void;
}

interface NestInjector {
  instantiateClass: (
    this: NestInjector,
    args: unknown,
    wrapper: Wrapper,
    ...rest: unknown[]
  ) => Promise<object>;
  instanceDecorator?: (instance: object) => object;
}

const watchers = new WeakMap<ModulesContainer, InstanceWatcher>();
let watching = 0;
let unpatch: (() => void) | undefined;

/** Returns the function that stops watching. Nest makes many injectors, so their class is patched. */
export function watchInstances(
  { modules, injector }: ExtendedApp,
  watcher: InstanceWatcher,
): () => void {
  let base = injector;
  // A testing module's injector is of a subclass.
  while ('instantiateClass' in prototypeOf(base)!) base = prototypeOf(base)!;
  if (watching++ === 0) unpatch = patchInjectors(base as NestInjector);
  watchers.set(modules, watcher);
  return () => {
    watchers.delete(modules);
    if (--watching === 0) unpatch?.();
  };
}

function patchInjectors(prototype: NestInjector): (() => void) | undefined {
  return patch(
    prototype,
    'instantiateClass',
    (instantiate) =>
      function (args, wrapper, ...rest) {
        const type = classOf(wrapper) as { prototype?: object } | undefined;
        const watcher = wrapper.host && type?.prototype && watchers.get(modulesOf(wrapper.host));
        if (!watcher) return instantiate.call(this, args, wrapper, ...rest);
        watcher.onClass(type.prototype!);
        // Nest's `instrument` may return a proxy, whose methods run on the object behind it.
        const restore =
          isInstrumented(wrapper.host!) &&
          patch(this, 'instanceDecorator', (decorate) => (instance) => {
            watcher.onInstance(instance);
            return decorate(instance);
          });
        const result = instantiate.call(this, args, wrapper, ...rest);
        if (restore) restore();
        result.then(
          (instance) => instance && watcher.onInstance(instance),
          () => {},
        );
        return result;
      },
  );
}

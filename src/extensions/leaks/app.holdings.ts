import { ApplicationConfig, ModuleRef } from '@nestjs/core';
import type { ExtendedApp } from '../../application/extension.js';
import type { Component } from '../../features/discovery/component.js';
import { providerDefinitions } from '../../nest/nest.container.js';
import type { Root } from './provider.walk.js';

/** What a search of one app starts from. It is read only when a search begins. */
export interface Holdings {
  readonly roots: readonly Root[];
  /** Objects that the search must not enter, such as Nest's container. */
  readonly blocked: readonly unknown[];
  /** The providers' classes and factories. */
  readonly sources: ReadonlyArray<{ name: string; code: object }>;
}

export function holdingsOf(
  { modules, ownModule, host }: ExtendedApp,
  components: readonly Component[],
): Holdings {
  const all = [...modules.values()];
  const isOthers = (it: Component): boolean => {
    const { module } = it.providers[0];
    return module === all[0] || module.metatype === ownModule || isTestsValue(it);
  };
  const providers = components.filter(({ instance }) => instance);
  const own = providers.filter((it) => !isOthers(it));
  return {
    roots: own.map(({ name, instance, providers: [{ type, tokenName }] }) => ({
      name: type ? name : tokenName,
      instance: instance!,
      isOwnClass: type !== undefined,
    })),
    blocked: [
      modules,
      ...host.apps,
      ...all.flatMap((it) => [
        it,
        Reflect.get(it, 'container'),
        ...[ModuleRef, ApplicationConfig].map((token) => it.providers.get(token)?.instance),
      ]),
      ...providers.filter(isOthers).map(({ instance }) => instance),
    ],
    sources: own.flatMap(({ providers: [{ module, token, tokenName }] }) => {
      const code = (
        module.providers.get(token as string) ?? module.controllers.get(token as string)
      )?.metatype;
      return code ? { name: tokenName, code } : [];
    }),
  };
}

/** A value that `overrideProvider()` has put in is the test's to close. */
function isTestsValue({ instance, providers: [{ module, token }] }: Component): boolean {
  if (module.providers.get(token as string)?.metatype !== null) return false;
  return !providerDefinitions(module).some(
    (it) => (it as { useValue?: unknown })?.useValue === instance,
  );
}

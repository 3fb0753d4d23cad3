import { tryOrUndefined } from '../../engine/try.or.undefined.js';
import { providersIn, type NestModule } from '../../nest/nest.container.js';
import type { Component } from './component.js';
import {
  declarationOfMethod,
  declarationsOf,
  describeFirstCallback,
  isDeclaredName,
  type MethodKey,
} from './declaration.js';
import { prototypeOf } from './object.methods.js';
import { otherCopies, ownLocation } from './package.copies.js';

// A declaration belongs to a class, and is run for each object of that class that the app has when
// it starts or loads a module. These are the warnings for each way in which one can miss that. None
// of them is run instead, because a program may have come to rely on its not running.

/** Returns the warnings for the components of an app, or of one lazy load. */
export function unreachedAmong(components: readonly Component[]): string[] {
  return [...ofOtherCopies(components), ...components.flatMap(ofCopiedMethods)];
}

/** Returns the warnings for modules that Nest's own `LazyModuleLoader` has loaded. */
export function unreachedInModules(modules: readonly NestModule[]): string[] {
  return providersIn(modules)
    .flatMap((it) => describeFirstCallback(it) ?? [])
    .map((callback) =>
      willNotRun(
        callback,
        "Nest's LazyModuleLoader has loaded its module, and that calls no callback",
        'load the module with StartupService.load().',
      ),
    );
}

/** Returns the warning for a transient provider that only a request-scoped one injects. */
export function unreachedInRequests(callback: string, injector: string): string {
  return willNotRun(
    callback,
    `its provider is transient, and is made only for ${injector}, which is request-scoped`,
    'remove Scope.TRANSIENT, move the callback to a singleton provider, or get the instance from StartupService.resolve().',
  );
}

function ofOtherCopies(components: readonly Component[]): string[] {
  const copies = otherCopies();
  if (copies.length === 0) return [];
  const modules = new Set(components.flatMap(({ providers }) => providers.map((it) => it.module)));
  const classes = components.map(({ prototype }) => tryOrUndefined(() => prototype?.constructor));
  const providers = [...providersIn(modules), ...classes];
  return copies.flatMap(({ describe, location }) =>
    providers
      .flatMap((it) => describe(it) ?? [])
      .map((callback) =>
        willNotRun(
          callback,
          `it was declared with the copy of nestjs-startup in ${location}, and the app runs on the one in ${ownLocation()}`,
          'install one version of nestjs-startup, and one copy of Nest. "npm ls nestjs-startup" or "pnpm why nestjs-startup" shows who asks for each.',
        ),
      ),
  );
}

/** TypeScript's `applyMixins` copies methods to another class, and their decorators stay behind. */
function ofCopiedMethods(component: Component): string[] {
  const warnings: string[] = [];
  const { prototype, written, isMock } = component;
  const isOwn = (key: MethodKey): boolean =>
    [...written, ...declarationsOf(prototype)].some((it) => it.key === key);
  // The last prototype is `Object`'s.
  for (let at = isMock ? null : prototype; at && prototypeOf(at); at = prototypeOf(at)) {
    for (const key of tryOrUndefined(() => Reflect.ownKeys(at)) ?? []) {
      if (!isDeclaredName(key) || isOwn(key)) continue;
      const copied = declarationOfMethod(Object.getOwnPropertyDescriptor(at, key)?.value);
      if (!copied) continue;
      warnings.push(
        willNotRun(
          `${copied.label} on ${component.nameOf(key)}`,
          'the method was copied from another class, and its decorator was not',
          `extend that class, or put ${copied.label} on ${component.name} too.`,
        ),
      );
    }
  }
  return warnings;
}

function willNotRun(callback: string, why: string, fix: string): string {
  return `${callback} will not run: ${why}. Try: ${fix}`;
}

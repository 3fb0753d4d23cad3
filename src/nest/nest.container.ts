import type { InjectionToken } from '@nestjs/common';
import { ModuleRef, type ModulesContainer } from '@nestjs/core';
import type { Module } from '@nestjs/core/injector/module.js';
import { fieldOf } from '../engine/errors/error.text.js';
import { reachable } from '../engine/graph/graph.cycles.js';

export type NestModule = Module;

interface ContainerInternals {
  readonly _contextOptions?: { readonly instrument?: unknown };
  getModules(): ModulesContainer;
  getDynamicMetadataByToken(token: string, key: 'providers'): unknown[] | undefined;
}

function containerOf(holder: object): ContainerInternals {
  return (holder as { container: ContainerInternals }).container;
}

/** Whether Nest's `instrument` option may have put something else in each provider's place. */
export function isInstrumented(holder: object): boolean {
  return containerOf(holder)._contextOptions?.instrument !== undefined;
}

/**
 * Returns the modules behind `holder`, which is an app, a `ModuleRef`, or Nest's scanner or loader.
 */
export function modulesOf(holder: object): ModulesContainer {
  return containerOf(holder).getModules();
}

/** A module's `providers` as the user wrote them, before any test override. */
export function providerDefinitions(module: NestModule): unknown[] {
  return [
    ...((Reflect.getMetadata('providers', module.metatype) as unknown[] | undefined) ?? []),
    ...(containerOf(module).getDynamicMetadataByToken(module.token, 'providers') ?? []),
  ];
}

/** Lists what may carry declarations in `modules`: each class, and each entry of `providers`. */
export function providersIn(modules: Iterable<NestModule>): unknown[] {
  const all = [...modules].flatMap((module) => [
    ...[...module.providers.values(), ...module.controllers.values()].map((it) => it.metatype),
    ...providerDefinitions(module),
  ]);
  return [...new Set(all)];
}

/** Sorts modules into the order in which Nest calls their hooks at startup. */
export function inHookOrder(modules: Iterable<NestModule>): NestModule[] {
  return [...modules].sort((a, b) => b.distance - a.distance);
}

/** The module behind `moduleRef` and all that it imports, imported ones first. */
export function withImports(modules: ModulesContainer, moduleRef: ModuleRef): NestModule[] {
  const roots = [...modules.values()].filter((module) => refOf(module) === moduleRef);
  return [...reachable(roots, (module) => module.imports)].reverse();
}

/** The `ModuleRef` of a module that provides `token`. Others may not know of lazy modules. */
export function refProviding(modules: ModulesContainer, token: unknown): ModuleRef | undefined {
  const module = [...modules.values()].findLast(({ providers }) => providers.has(token as string));
  return module && refOf(module);
}

/**
 * Like `get(token)` on an app or a `ModuleRef`, but a missing provider does not end the process.
 */
export function findProvider<T>(holder: object, token: InjectionToken): T | undefined {
  for (const { providers } of modulesOf(holder).values()) {
    if (providers.has(token)) return providers.get(token)!.instance as T;
  }
  return undefined;
}

/** The names of the modules that have an `async configure()`, which Nest awaits before any hook. */
export function configuredAsync(modules: ModulesContainer): string[] {
  // An async function is recognised by its tag, which the wrappers of `awaitCalls` inherit.
  const isAsync = ({ metatype }: NestModule): boolean =>
    fieldOf(metatype.prototype?.configure, Symbol.toStringTag) === 'AsyncFunction';
  return [...modules.values()].filter(isAsync).map(({ name }) => name);
}

function refOf(module: NestModule): ModuleRef | undefined {
  return module.getProviderByKey<ModuleRef>(ModuleRef)?.instance;
}

export function rootModuleOf(modules: ModulesContainer): object {
  // The first module is Nest's own, and the second is the root.
  return [...modules.values()][1]?.metatype;
}

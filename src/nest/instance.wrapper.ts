import { Scope } from '@nestjs/common';
import type { ContextId } from '@nestjs/core';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import type { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper.js';
import { expectInternals } from './nest.checks.js';
import { modulesOf, type NestModule } from './nest.container.js';

export type Wrapper = InstanceWrapper<unknown>;

/** What a provider injects, by constructor, factory, alias or property. */
export function injectedBy(wrapper: Wrapper): readonly (Wrapper | undefined)[] {
  const parameters = wrapper.getCtorMetadata() ?? [];
  const properties = wrapper.getPropertiesMetadata();
  return properties ? [...parameters, ...properties.map((entry) => entry.wrapper)] : parameters;
}

const UUID = /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/;

/** A token may be made up anew at each boot, as that of a config loader is. Its factory names it then. */
export function tokenName({ name, metatype }: Wrapper): string {
  const token: unknown = name;
  if (typeof token === 'symbol') return token.description ?? 'Symbol';
  return String(token).replace(UUID, () => metatype?.name || 'unnamed');
}

/** Names the call that makes a provider, as in "the factory of SEARCH_CLIENT, in SearchModule". */
export function describeCall(wrapper: Wrapper): string {
  return `the ${wrapper.inject ? 'factory' : 'constructor'} of ${providerName(wrapper)}, in ${wrapper.host?.name}`;
}

export function providerName(wrapper: Wrapper): string {
  return (!wrapper.inject && wrapper.metatype?.name) || tokenName(wrapper);
}

/** The class that Nest instantiates for a provider, if it is not a factory or a value. */
export function classOf(wrapper: Wrapper): unknown {
  return wrapper.inject ? undefined : (wrapper.metatype ?? undefined);
}

/** A transient provider's instances, by the id of who asked for each. */
export function transientInstances(
  wrapper: Wrapper,
  context: ContextId = STATIC_CONTEXT,
): Map<string, unknown> {
  type Entry = { instance: unknown; isResolved?: boolean; isConstructorCalled?: boolean };
  expectInternals('InstanceWrapper', wrapper, 'transientMap');
  const { transientMap } = wrapper as unknown as {
    transientMap: Map<string, WeakMap<ContextId, Entry>>;
  };
  // The static context also holds bare prototypes, whose constructors never ran.
  const listed = new Set<unknown>(wrapper.getStaticTransientInstances());
  let inquirers: Map<string, Wrapper> | undefined;
  const isBuilt = (entry: Entry, inquirer: string): boolean | undefined => {
    if (context !== STATIC_CONTEXT) return entry.isResolved;
    if (entry.isConstructorCalled || !listed.has(entry)) return entry.isConstructorCalled;
    // Early releases of Nest 11 list those too, so ask what their injector asked.
    inquirers ??= wrappersById(wrapper.host!);
    return wrapper.isStatic(context, inquirers.get(inquirer));
  };
  const instances = new Map<string, unknown>();
  for (const [inquirer, contexts] of transientMap) {
    const entry = contexts.get(context);
    if (entry && isBuilt(entry, inquirer)) {
      instances.set(inquirer, entry.instance);
    }
  }
  return instances;
}

function wrappersById(module: NestModule): Map<string, Wrapper> {
  const all = [...modulesOf(module).values()]
    .flatMap((it) => [it.providers, it.controllers, it.injectables, it.middlewares])
    .flatMap((wrappers) => [...wrappers.values()] as Wrapper[]);
  return new Map(all.map((it) => [it.id, it]));
}

/** The dependencies that make a provider request-scoped, nearest first. None if it is so itself. */
export function requestScopePath(wrapper: Wrapper): string[] {
  const paths = new Map<Wrapper, string[]>([[wrapper, []]]);
  for (const [current, path] of paths) {
    if (current.scope === Scope.REQUEST) return path;
    for (const next of [...injectedBy(current), ...(current.getEnhancersMetadata() ?? [])]) {
      if (next && !paths.has(next) && !next.isDependencyTreeStatic()) {
        paths.set(next, [...path, tokenName(next)]);
      }
    }
  }
  return [];
}

/** When Nest would call a provider's hooks, as numbers that sort. */
export interface HookTurns {
  readonly up: number;
  readonly down: number;
  /** Whether it comes after the enhancers and middleware of its turn, not before them. */
  readonly isLate: boolean;
}

const LEVELS = 1e7;
const NEVER: HookTurns = { up: Infinity, down: Infinity, isLate: false };

/**
 * Nest goes module by module, the module class last both ways. Within one, Nest 12 goes by
 * dependency level and reverses that on the way down; Nest 11 takes singletons, then transients,
 * both ways.
 */
export function hookTurns(wrapper: Wrapper, moduleRank: number): HookTurns {
  if (wrapper.isAlias) return NEVER;
  const level = (wrapper as { hierarchyLevel?: number }).hierarchyLevel;
  const last = wrapper.token === wrapper.host?.metatype ? LEVELS / 2 : undefined;
  const up = last ?? level ?? Number(wrapper.isTransient);
  const down = last ?? (level === undefined ? up : -level);
  const isLate = level !== undefined && wrapper.host?.providers.get(wrapper.token) === wrapper;
  return { up: moduleRank * LEVELS + up, down: -moduleRank * LEVELS + down, isLate };
}

/**
 * Whether a provider asks for `token`, by what it declares. Nest may not have looked that up yet.
 */
export function asksFor({ inject, metatype }: Wrapper, token: unknown): boolean {
  if (!metatype) return false;
  const declared = (key: string): unknown[] =>
    (Reflect.getMetadata(key, metatype) as unknown[] | undefined) ?? [];
  const entries =
    inject ??
    ['design:paramtypes', 'self:paramtypes', 'self:properties_metadata'].flatMap(declared);
  return entries.some((entry) => {
    const { token: optional, param, type } = (entry ?? {}) as Record<string, unknown>;
    return [entry, optional, param, type].includes(token);
  });
}

import type { ContextId, ModuleRef, ModulesContainer } from '@nestjs/core';
import { reachable, sortBreakingCycles } from '../../engine/graph/graph.cycles.js';
import type { Wrapper } from '../../nest/instance.wrapper.js';
import { inHookOrder, withImports, type NestModule } from '../../nest/nest.container.js';
import { Component } from './component.js';
import type { DeclarationReader } from './declaration.reader.js';
import { isReference } from './object.methods.js';
import { ProviderGraph } from './provider.graph.js';

/** The components of one app. Each object is one component, under however many tokens. */
export class ComponentRegistry {
  /** Each comes after its dependencies. */
  private members: readonly Component[] = [];
  private readonly primaries = new Map<object, Component>();
  /** The components of each lazy module. Modules that the app started with have none here. */
  private readonly lazy = new Map<NestModule, Component[]>();
  private readonly graph: ProviderGraph;
  private readonly exits = new WeakMap<Component, Component>();

  constructor(
    private readonly modules: ModulesContainer,
    private readonly reader: DeclarationReader,
    ownModule: unknown,
    private readonly onFound: (components: readonly Component[], isWholeApp: boolean) => void,
  ) {
    this.graph = new ProviderGraph(reader, ownModule);
  }

  /** Every component, each after its dependencies. The first call reads the app's modules. */
  get all(): readonly Component[] {
    if (this.lazy.size === 0 || this.graph.isBuilt) {
      const modules = inHookOrder(this.modules.values());
      for (const module of modules) this.lazy.set(module, []);
      this.admit(this.graph.read(modules), !this.graph.isBuilt);
    }
    return this.members;
  }

  /** For an app whose construction was cut short. Its factories may yet finish, so `all` looks again. */
  limitTo(isBuilt: (wrapper: Wrapper) => boolean): void {
    this.graph.isBuilt = isBuilt;
  }

  /**
   * The components of a lazy module and of the lazy modules that it imports. The first time, also
   * the names of its imports whose providers Nest has constructed again.
   */
  ofModule(moduleRef: ModuleRef): { components: Component[]; rebuilt: string[] } {
    const modules = withImports(this.modules, moduleRef);
    const fresh = modules.filter((module) => !this.lazy.has(module));
    const found = this.graph.read(fresh);
    for (const module of fresh) this.lazy.set(module, []);
    for (const component of found) this.lazy.get(component.providers[0].module)!.push(component);
    this.admit(found);
    const rebuilt = fresh.length > 0 ? modules.filter((it) => this.graph.isRebuilt(it)) : [];
    return {
      components: modules.flatMap((module) => this.lazy.get(module)!),
      rebuilt: rebuilt.map(({ name }) => name),
    };
  }

  /** The transient instances that were made in `context`. */
  ofContext(context: ContextId): Component[] {
    return this.admit(this.graph.readContext(context));
  }

  /** Whether the app has started with this module, or has loaded it since. */
  has(module: NestModule): boolean {
    return this.lazy.has(module);
  }

  componentOf(value: unknown): Component | undefined {
    return isReference(value) ? this.primaries.get(value) : undefined;
  }

  forget(components: readonly Component[]): void {
    for (const { instance } of components) if (instance) this.primaries.delete(instance);
    const forgotten = new Set(components);
    this.members = this.members.filter((member) => !forgotten.has(member));
  }

  /** Adds a forgotten component again, so that it is destroyed with the app. */
  remember(component: Component): void {
    if (!this.members.includes(component)) this.members = [...this.members, component];
  }

  private admit(found: readonly Component[], isWholeApp = false): Component[] {
    found.forEach((component) => (component.needs = component.injects));
    const sorted = sortBreakingCycles(found, placeholder, this.exits);
    sorted.forEach((component) => {
      if (!component.instance) return;
      const primary = this.primaries.get(component.instance);
      if (primary) merge(component, primary);
      else this.primaries.set(component.instance, component);
      if (isViewOfInjected(component)) component.hiddenPrototype = undefined;
    });
    found.forEach((component) => component.instance && this.reader.read(component));
    this.members = this.members.concat(sorted);
    this.onFound(found, isWholeApp);
    return sorted;
  }
}

/** As from a factory that calls Prisma's `$extends()`. The injected object runs the callbacks. */
function isViewOfInjected({ hiddenPrototype, injects, providers }: Component): boolean {
  if (!hiddenPrototype || providers[0].type) return false;
  return injects.some(({ prototype }) => prototype === hiddenPrototype);
}

/** An object under two tokens runs its callbacks under the first. The second waits for that. */
function merge(later: Component, primary: Component): void {
  const [provider] = later.providers;
  if (!primary.providers.includes(provider)) primary.providers.push(provider);
  later.instance = undefined;
  later.injects = [...later.injects, primary];
  later.needs = [...later.needs, primary];
}

/** `components` and all that they inject, each after its dependencies. */
export function withNeeds(components: readonly Component[]): Component[] {
  const found = reachable(components, (component) => component.needs);
  return sortBreakingCycles([...found], placeholder);
}

function placeholder(needs: Component[]): Component {
  return Object.assign(new Component(), { needs });
}

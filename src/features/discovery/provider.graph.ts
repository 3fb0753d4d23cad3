import { ApplicationConfig, ModuleRef, type ContextId } from '@nestjs/core';
import { showToken } from '../../engine/errors/error.text.js';
import { reachable } from '../../engine/graph/graph.cycles.js';
import {
  asksFor,
  classOf,
  hookTurns,
  injectedBy,
  requestScopePath,
  tokenName,
  transientInstances,
  type Wrapper,
} from '../../nest/instance.wrapper.js';
import { isInstrumented, providerDefinitions, type NestModule } from '../../nest/nest.container.js';
import { Component, type ProviderFacts } from './component.js';
import { DECLARATIONS } from './declaration.js';
import type { DeclarationReader } from './declaration.reader.js';
import { hiddenPrototypeOf, isReference, type Methods } from './object.methods.js';

interface Found {
  readonly node: Component;
  readonly wrapper: Wrapper;
  /** For a transient provider's instance, the id of who asked for it. */
  readonly inquirer: string | undefined;
}

/** Reads the injection graph out of Nest's container, one node for each instance. */
export class ProviderGraph {
  private readonly singletons = new Map<Wrapper, Component>();
  private readonly transients = new Map<Wrapper, ProviderFacts>();
  private readonly ranks = new Map<NestModule, number>();
  /** Whether Nest has constructed it. Only an app that never finished that needs to ask. */
  isBuilt: ((wrapper: Wrapper) => boolean) | undefined;
  /** The nodes of the reading in progress. */
  private found: Found[] = [];
  /** The transient instances among them, by inquirer. */
  private readonly copies = new Map<Wrapper, Map<string, Component>>();
  /** The request-scoped providers of the reading in progress, which have no node. */
  private readonly requestScoped: Wrapper[] = [];
  private created = 0;

  constructor(
    private readonly reader: DeclarationReader,
    /** `StartupModule`. Its hook is left out, because it is for apps that we do not drive. */
    private readonly ownModule: unknown,
  ) {}

  /**
   * Modules must be read in Nest's hook order. A module's nodes come as they are listed, with the
   * module class last. Reading one again gives what has been constructed since.
   */
  read(modules: readonly NestModule[]): Component[] {
    for (const module of modules) {
      if (!this.ranks.has(module)) this.ranks.set(module, this.ranks.size);
      this.addModule(module, this.ranks.get(module)!);
    }
    return this.link();
  }

  /** The transient instances that were made for one `resolve()`. */
  readContext(context: ContextId): Component[] {
    for (const [wrapper, facts] of this.transients) this.addTransient(wrapper, facts, context);
    return this.link();
  }

  /** Whether a module that has been read now holds singletons that it did not hold then. */
  isRebuilt(module: NestModule): boolean {
    return [...module.providers.values()].some(
      (it) =>
        !isBuiltIn(it) &&
        it.isDependencyTreeStatic() &&
        !it.isTransient &&
        !this.singletons.has(it),
    );
  }

  private addModule(module: NestModule, rank: number): void {
    const marked = this.markedIn(module);
    const mayBeWrapped = isInstrumented(module);
    const add = (wrapper: Wrapper): void => {
      if (isBuiltIn(wrapper) || this.isBuilt?.(wrapper) === false) return;
      if (this.singletons.has(wrapper) || this.transients.has(wrapper)) return;
      const definition = marked?.get(wrapper);
      this.add(wrapper, {
        module,
        token: wrapper.token,
        tokenName: tokenName(wrapper),
        type: classOf(wrapper),
        definition,
        replaced: definition !== undefined && !isBuiltFrom(wrapper, definition),
        undecorated: mayBeWrapped ? valueOf(definition) : undefined,
        turns: hookTurns(wrapper, rank),
      });
    };
    const providers = [...module.providers.values()];
    const moduleClass = providers.shift()!;
    module.controllers.forEach(add);
    providers.forEach(add);
    module.injectables.forEach(add);
    module.middlewares.forEach(add);
    add(moduleClass);
  }

  private add(wrapper: Wrapper, facts: ProviderFacts): void {
    if (!wrapper.isDependencyTreeStatic()) {
      this.reader.readRequestScoped(facts, () => requestScopePath(wrapper));
      this.requestScoped.push(wrapper);
    } else if (wrapper.isTransient) {
      this.transients.set(wrapper, facts);
      this.addTransient(wrapper, facts);
    } else {
      const node = this.create(wrapper.instance, facts);
      this.singletons.set(wrapper, node);
      this.found.push({ node, wrapper, inquirer: undefined });
    }
  }

  private addTransient(wrapper: Wrapper, facts: ProviderFacts, context?: ContextId): void {
    const copies = new Map<string, Component>();
    this.copies.set(wrapper, copies);
    for (const [inquirer, instance] of transientInstances(wrapper, context)) {
      const node = this.create(instance, facts);
      copies.set(inquirer, node);
      this.found.push({ node, wrapper, inquirer });
    }
  }

  private create(value: unknown, facts: ProviderFacts): Component {
    const instance =
      isReference(value) && facts.type !== this.ownModule ? (value as Methods) : undefined;
    if (!instance && facts.definition && !facts.replaced)
      this.reader.readObjectless(facts.definition, facts.tokenName);
    const component = new Component(instance, [facts], this.created++);
    component.hiddenPrototype = instance && hiddenPrototypeOf(instance, facts.type);
    return component;
  }

  /** Ends a reading: gives its nodes, with their edges. */
  private link(): Component[] {
    const nodes = this.found.map((found) => {
      const dependencies = injectedBy(found.wrapper);
      if (dependencies.length > 0) found.node.injects = this.nodesOf(dependencies, found);
      return found.node;
    });
    this.readTransientsOfRequests();
    this.found = [];
    this.copies.clear();
    return nodes;
  }

  /** A transient provider is made anew for each request that needs it, and those get no callbacks. */
  private readTransientsOfRequests(): void {
    const requestScoped = this.requestScoped.splice(0);
    const unmade = [...(requestScoped.length > 0 ? this.transients.keys() : [])].filter(
      (it) => transientInstances(it).size === 0,
    );
    // Some releases of Nest look up what a request-scoped provider injects only at its first request.
    const injectedInto = (wrapper: Wrapper): Wrapper[] =>
      unmade.filter((it) => asksFor(wrapper, it.token));
    for (const injector of requestScoped) {
      for (const transient of reachable(injectedInto(injector), injectedInto))
        this.reader.readMadePerRequest(this.transients.get(transient)!, tokenName(injector));
    }
  }

  private nodesOf(
    dependencies: ReturnType<typeof injectedBy>,
    { wrapper, inquirer }: Found,
  ): Component[] {
    const nodes: Component[] = [];
    dependencies.forEach((dependency) => {
      if (!dependency) return;
      const singleton = this.singletons.get(dependency);
      const all = singleton ? undefined : this.copies.get(dependency);
      const own = singleton ?? all?.get(`${inquirer}:${wrapper.id}`) ?? all?.get(wrapper.id);
      // Where Nest's key for this consumer's copy is not one of those, waiting for all is safe.
      if (own) nodes.push(own);
      else if (all) nodes.push(...all.values());
    });
    return nodes;
  }

  private markedIn(module: NestModule): Map<Wrapper, object> | undefined {
    let marked: Map<Wrapper, object> | undefined;
    providerDefinitions(module).forEach((definition) => {
      if (typeof definition !== 'object' || !definition || !(DECLARATIONS in definition)) return;
      const token = (definition as Definition).provide;
      const wrapper = module.providers.get(token as string);
      if (wrapper) (marked ??= new Map()).set(wrapper, definition);
      else this.reader.readObjectless(definition, showToken(token));
    });
    return marked;
  }
}

/** Nest puts these two in every module. They inject nothing and have no hooks. */
function isBuiltIn({ token }: Wrapper): boolean {
  return token === ModuleRef || token === ApplicationConfig;
}

type Definition = Partial<
  Record<'provide' | 'useClass' | 'useFactory' | 'useValue' | 'useExisting', unknown>
>;

function valueOf(definition: Definition | undefined): object | undefined {
  return definition && 'useValue' in definition ? Object(definition.useValue) : undefined;
}

function isBuiltFrom(wrapper: Wrapper, definition: Definition): boolean {
  if ('useValue' in definition) return wrapper.instance === definition.useValue;
  if ('useExisting' in definition) return wrapper.inject?.[0] === definition.useExisting;
  return wrapper.metatype === (definition.useClass ?? definition.useFactory);
}

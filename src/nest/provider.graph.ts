import { ApplicationConfig, ModuleRef, type ContextId } from '@nestjs/core';
import {
  classOf,
  hookTurns,
  injectedBy,
  requestScopePath,
  tokenName,
  transientInstances,
  type HookTurns,
  type Wrapper,
} from './instance.wrapper.js';
import { isInstrumented, providerDefinitions, type NestModule } from './nest.container.js';

/** What Nest knows of one provider, controller, enhancer, middleware or module class. */
export interface ProviderFacts {
  readonly module: NestModule;
  readonly token: unknown;
  readonly tokenName: string;
  /** The class that Nest instantiates, if it is not a factory or a value. */
  readonly type: unknown;
  /** Its entry in `providers`, if that has the mark that the graph looks for. */
  readonly definition: object | undefined;
  /** Whether something else, such as a test's mock, has taken that entry's place. */
  readonly replaced: boolean;
  /** Under Nest's `instrument`: the value that it may have wrapped. */
  readonly undecorated: object | undefined;
  readonly turns: HookTurns;
}

export interface NodeFactory<N> {
  create(value: unknown, facts: ProviderFacts): N;
  /** Told of a provider with no instance at startup, and the dependencies that make it so. */
  requestScoped(facts: ProviderFacts, path: () => string[]): void;
  /** Told of a marked entry of `providers` that Nest keeps under some other token. */
  unplaced(definition: object): void;
}

interface Found<N> {
  readonly node: N;
  readonly wrapper: Wrapper;
  /** For a transient provider's instance, the id of who asked for it. */
  readonly inquirer: string | undefined;
}

/** Reads the injection graph out of Nest's container, one node for each instance. */
export class ProviderGraph<N extends { injects: readonly N[] }> {
  private readonly singletons = new Map<Wrapper, N>();
  private readonly transients = new Map<Wrapper, ProviderFacts>();
  private readonly ranks = new Map<NestModule, number>();
  /** Whether Nest has constructed it. Only an app that never finished that needs to ask. */
  isBuilt: ((wrapper: Wrapper) => boolean) | undefined;
  /** The nodes of the reading in progress. */
  private found: Found<N>[] = [];
  /** The transient instances among them, by inquirer. */
  private readonly copies = new Map<Wrapper, Map<string, N>>();

  constructor(
    private readonly mark: symbol,
    private readonly factory: NodeFactory<N>,
  ) {}

  /**
   * Modules must be read in Nest's hook order. A module's nodes come as they are listed, with the
   * module class last. Reading one again gives what has been constructed since.
   */
  read(modules: readonly NestModule[]): N[] {
    for (const module of modules) {
      if (!this.ranks.has(module)) this.ranks.set(module, this.ranks.size);
      this.addModule(module, this.ranks.get(module)!);
    }
    return this.link();
  }

  /** The transient instances that were made for one `resolve()`. */
  readContext(context: ContextId): N[] {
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
      this.factory.requestScoped(facts, () => requestScopePath(wrapper));
    } else if (wrapper.isTransient) {
      this.transients.set(wrapper, facts);
      this.addTransient(wrapper, facts);
    } else {
      const node = this.factory.create(wrapper.instance, facts);
      this.singletons.set(wrapper, node);
      this.found.push({ node, wrapper, inquirer: undefined });
    }
  }

  private addTransient(wrapper: Wrapper, facts: ProviderFacts, context?: ContextId): void {
    const copies = new Map<string, N>();
    this.copies.set(wrapper, copies);
    for (const [inquirer, instance] of transientInstances(wrapper, context)) {
      const node = this.factory.create(instance, facts);
      copies.set(inquirer, node);
      this.found.push({ node, wrapper, inquirer });
    }
  }

  /** Ends a reading: gives its nodes, with their edges. */
  private link(): N[] {
    const nodes = this.found.map((found) => {
      const dependencies = injectedBy(found.wrapper);
      if (dependencies.length > 0) found.node.injects = this.nodesOf(dependencies, found);
      return found.node;
    });
    this.found = [];
    this.copies.clear();
    return nodes;
  }

  private nodesOf(
    dependencies: ReturnType<typeof injectedBy>,
    { wrapper, inquirer }: Found<N>,
  ): N[] {
    const nodes: N[] = [];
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
      if (typeof definition !== 'object' || !definition || !(this.mark in definition)) return;
      const wrapper = module.providers.get((definition as Definition).provide as string);
      if (wrapper) (marked ??= new Map()).set(wrapper, definition);
      else this.factory.unplaced(definition);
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

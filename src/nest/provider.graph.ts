import { ApplicationConfig, ModuleRef, type ContextId } from '@nestjs/core';
import {
  classOf,
  hookTurns,
  injectedBy,
  requestScopePath,
  tokenName,
  transientInstances,
  type Wrapper,
} from './instance.wrapper.js';
import { providerDefinitions, type NestModule } from './nest.container.js';

/** What Nest knows of one provider, controller, enhancer, middleware or module class. */
export interface ProviderFacts {
  readonly token: unknown;
  readonly tokenName: string;
  /** The class that Nest instantiates, if it is not a factory or a value. */
  readonly type: unknown;
  /** Its entry in `providers`, if that has the mark that the graph looks for. */
  readonly definition: object | undefined;
  /** Whether something else, such as a test's mock, has taken that entry's place. */
  readonly replaced: boolean;
  readonly initTurn: number;
  readonly destroyTurn: number;
}

export interface NodeFactory<N> {
  create(value: unknown, facts: ProviderFacts): N;
  /** Told of a provider with no instance at startup, and the dependencies that make it so. */
  requestScoped(facts: ProviderFacts, path: () => string[]): void;
  /** Told of a marked entry of `providers` that Nest keeps under some other token. */
  unplaced(definition: object): void;
}

interface Pending<N> {
  readonly node: N;
  readonly wrapper: Wrapper;
  readonly inquirer?: string;
}

/** Reads the injection graph out of Nest's container, one node for each instance. */
export class ProviderGraph<N extends { injects: readonly N[] }> {
  private readonly singletons = new Map<Wrapper, N>();
  private readonly transients = new Map<Wrapper, ProviderFacts>();
  private moduleCount = 0;

  constructor(
    private readonly mark: symbol,
    private readonly factory: NodeFactory<N>,
  ) {}

  /** Modules must be read in Nest's hook order, and each only once. Gives the nodes of each,
   * as they are listed and with the module class last. */
  read(modules: readonly NestModule[]): N[][] {
    const pending: Pending<N>[] = [];
    const nodes = modules.map((module) => {
      const from = pending.length;
      const rank = this.moduleCount++;
      const marked = this.markedIn(module);
      const add = (wrapper: Wrapper): void =>
        this.add(wrapper, rank, marked?.get(wrapper), pending);
      module.controllers.forEach(add);
      const [moduleClass, ...providers] = module.providers.values();
      providers.forEach(add);
      module.injectables.forEach(add);
      module.middlewares.forEach(add);
      add(moduleClass);
      return pending.slice(from).map(({ node }) => node);
    });
    this.link(pending);
    return nodes;
  }

  /** The transient instances that were made for one `resolve()`. */
  readContext(context: ContextId): N[] {
    const pending: Pending<N>[] = [];
    for (const [wrapper, facts] of this.transients) {
      this.addTransient(wrapper, facts, pending, context);
    }
    this.link(pending);
    return pending.map(({ node }) => node);
  }

  private add(
    wrapper: Wrapper,
    rank: number,
    definition: object | undefined,
    pending: Pending<N>[],
  ): void {
    // Nest puts these two in every module. They inject nothing and have no hooks.
    if (wrapper.token === ModuleRef || wrapper.token === ApplicationConfig) return;
    const { initTurn, destroyTurn } = hookTurns(wrapper, rank);
    const facts: ProviderFacts = {
      token: wrapper.token,
      tokenName: tokenName(wrapper),
      type: classOf(wrapper),
      definition,
      replaced: definition !== undefined && !isBuiltFrom(wrapper, definition),
      initTurn,
      destroyTurn,
    };
    if (!wrapper.isDependencyTreeStatic()) {
      this.factory.requestScoped(facts, () => requestScopePath(wrapper));
    } else if (wrapper.isTransient) {
      this.transients.set(wrapper, facts);
      this.addTransient(wrapper, facts, pending);
    } else {
      const node = this.factory.create(wrapper.instance, facts);
      this.singletons.set(wrapper, node);
      pending.push({ node, wrapper });
    }
  }

  private addTransient(
    wrapper: Wrapper,
    facts: ProviderFacts,
    pending: Pending<N>[],
    context?: ContextId,
  ): void {
    for (const [inquirer, instance] of transientInstances(wrapper, context)) {
      pending.push({ node: this.factory.create(instance, facts), wrapper, inquirer });
    }
  }

  private link(pending: readonly Pending<N>[]): void {
    const copies = new Map<Wrapper, Map<string, N>>();
    for (const { node, wrapper, inquirer } of pending) {
      if (inquirer === undefined) continue;
      copies.set(wrapper, (copies.get(wrapper) ?? new Map<string, N>()).set(inquirer, node));
    }
    for (const { node, wrapper, inquirer } of pending) {
      const injects: N[] = [];
      for (const dependency of injectedBy(wrapper)) {
        if (!dependency) continue;
        const singleton = this.singletons.get(dependency);
        const all = singleton ? undefined : copies.get(dependency);
        const own = singleton ?? all?.get(`${inquirer}:${wrapper.id}`) ?? all?.get(wrapper.id);
        // Where Nest's key for this consumer's copy is not one of those, waiting for all is safe.
        if (own) injects.push(own);
        else if (all) injects.push(...all.values());
      }
      // A copy, because an array that has grown keeps spare room.
      if (injects.length > 0) node.injects = injects.slice();
    }
  }

  private markedIn(module: NestModule): Map<Wrapper, object> | undefined {
    let marked: Map<Wrapper, object> | undefined;
    for (const definition of providerDefinitions(module)) {
      if (typeof definition !== 'object' || !definition || !(this.mark in definition)) continue;
      const wrapper = module.providers.get((definition as Definition).provide as string);
      if (wrapper) (marked ??= new Map()).set(wrapper, definition);
      else this.factory.unplaced(definition);
    }
    return marked;
  }
}

type Definition = Partial<
  Record<'provide' | 'useClass' | 'useFactory' | 'useValue' | 'useExisting', unknown>
>;

function isBuiltFrom(wrapper: Wrapper, definition: Definition): boolean {
  if ('useValue' in definition) return wrapper.instance === definition.useValue;
  if ('useExisting' in definition) return wrapper.inject?.[0] === definition.useExisting;
  return wrapper.metatype === (definition.useClass ?? definition.useFactory);
}

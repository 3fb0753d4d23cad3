import { StartupError } from '../../engine/errors/startup.error.js';
import type { TaskStage } from '../../engine/tasks/task.record.js';
import { Component, locate, memberName, type ProviderFacts } from './component.js';
import {
  carriedBy,
  declarationsOf,
  declarationsOfClass,
  type Declaration,
  type MethodKey,
} from './declaration.js';
import { canCall, prototypeOf, type Methods } from './object.methods.js';
import { unreachedInRequests } from './unreached.declarations.js';

/** Why a declaration switches its class or method off, if it is a condition that does. */
export type ConditionCheck = (declaration: Declaration) => string | undefined;

export interface SwitchedOff {
  readonly name: string;
  readonly stage: TaskStage;
  readonly reason: string;
}

/** Callbacks that are found by name, which a condition switches off as it does declared ones. */
const NAMED_CALLBACKS: ReadonlyArray<[string, TaskStage]> = [
  ['afterPropertiesSet', 'init'],
  ['afterSingletonsInstantiated', 'singletons'],
];

/** Works out which declarations apply to an object, and which of them cannot take effect. */
export class DeclarationReader {
  readonly problems: StartupError[] = [];
  /** About declarations that have no effect, but do not keep the app from starting. */
  readonly warnings: string[] = [];
  /** They stand for request-scoped classes that have only `@Order` or a condition. */
  readonly requestScoped: Component[] = [];
  readonly switchedOff: SwitchedOff[] = [];
  private readonly madePerRequest = new WeakSet<ProviderFacts>();

  constructor(private readonly whyOff: ConditionCheck) {}

  read(component: Component): void {
    const all = component.providers.reduce(
      (found, provider) => withThoseOf(provider, found, component),
      this.declaredOn(component),
    );
    if (all.length === 0) return;
    component.written = all;
    const reasons = this.reasonsOff(all);
    if (reasons) this.switchOff(component, all, reasons);
    const active = all.filter((declaration) => {
      const isOff = reasons?.has(undefined) || reasons?.has(declaration.key);
      const problem = declaration.problem ?? (isOff ? undefined : lacking(component, declaration));
      if (problem) this.refuse(problem, component.name, declaration);
      return !problem && !isOff;
    });
    component.declarations = active.length === all.length ? all : active;
  }

  /** For a provider that has no instance until a request comes. */
  readRequestScoped(facts: ProviderFacts, path: () => string[]): void {
    const all = declaredBy(facts);
    if (all.length > 0 && !all.some(({ kind }) => kind.stage)) {
      const prototype = (facts.type as { prototype: Methods } | undefined)?.prototype;
      this.requestScoped.push(
        Object.assign(new Component(prototype, [facts]), {
          written: all,
          hiddenPrototype: prototype,
        }),
      );
    }
    const first = this.firstCallbackAmong(all);
    if (!first) return;
    const className = classNameOf(facts);
    const causes = path();
    const because = causes.length ? ` because it injects ${causes.join(', which injects ')}` : '';
    const what = `${className} is request-scoped${because}, so it has no instance at startup.`;
    const fix = causes.length
      ? `stop injecting ${causes[0]} here, or move the callback to a singleton provider.`
      : 'remove Scope.REQUEST, or move the callback to a singleton provider.';
    this.refuse(new StartupError('REQUEST_SCOPED', what, { fix }), className, first);
  }

  /** Reads a transient provider that has no instance until `injector` gets a request. */
  readMadePerRequest(facts: ProviderFacts, injector: string): void {
    const first = this.firstCallbackAmong(declaredBy(facts));
    if (!first || this.madePerRequest.has(facts)) return;
    this.madePerRequest.add(facts);
    const callback = `${first.label} on ${memberName(classNameOf(facts), first.key)}`;
    this.warnings.push(unreachedInRequests(callback, injector));
  }

  /** For a provider that has no object to call: a primitive, or one under a token like `APP_GUARD`. */
  readObjectless(definition: object, className: string): void {
    const problem = new StartupError('INVALID_DECLARATION', 'No object is kept under that token.', {
      fix: 'provide an object, under a token of its own.',
    });
    this.refuse(problem, className, carriedBy(definition)[0]);
  }

  /** What the object's own class declares, and the class that it hides. */
  private declaredOn(component: Component): readonly Declaration[] {
    const { instance, hiddenPrototype } = component;
    const shown = declarationsOf(prototypeOf(instance!));
    if (!hiddenPrototype) return shown;
    const hidden = declarationsOf(hiddenPrototype).filter((it) => {
      const method = missingMethod(instance!, it);
      if (method !== undefined) {
        this.warnings.push(
          `${it.label} on ${component.nameOf(it.key)} has no effect: the provider's object has no ${String(method)}(). Try: put it on the class of the object that the constructor returns.`,
        );
      }
      return method === undefined && !shown.includes(it);
    });
    return [...hidden, ...shown];
  }

  /** Leaves out those that a condition has switched off. */
  private firstCallbackAmong(all: readonly Declaration[]): Declaration | undefined {
    const reasons = this.reasonsOff(all);
    if (reasons?.has(undefined)) return undefined;
    return all.find(({ kind, key }) => kind.stage && !reasons?.has(key));
  }

  private refuse(problem: StartupError, className: string, { label, key }: Declaration): void {
    const task = memberName(className, key);
    this.problems.push(locate(problem, `${label} on ${task}`, task));
  }

  /** By method; the class's is under `undefined`. */
  private reasonsOff(all: readonly Declaration[]): Map<MethodKey | undefined, string> | undefined {
    let reasons: Map<MethodKey | undefined, string> | undefined;
    all.forEach((declaration) => {
      const reason = declaration.problem ? undefined : this.whyOff(declaration);
      if (reason) (reasons ??= new Map()).set(declaration.key, reason);
    });
    return reasons;
  }

  private switchOff(
    component: Component,
    all: readonly Declaration[],
    reasons: Map<MethodKey | undefined, string>,
  ): void {
    const note = (key: MethodKey | undefined, stage: TaskStage, name?: string): void => {
      const reason = reasons.get(undefined) ?? reasons.get(key);
      if (reason) this.switchedOff.push({ name: name ?? component.nameOf(key), stage, reason });
    };
    for (const { kind, key, options } of all) {
      if (kind.stage) note(key, kind.stage, (options as { name?: string } | undefined)?.name);
    }
    for (const [key, stage] of NAMED_CALLBACKS) if (component.implements(key)) note(key, stage);
    component.switchedOff = reasons.has(undefined) || (new Set(reasons.keys()) as Set<MethodKey>);
  }
}

/** The declarations of a provider that has no object yet. */
function declaredBy({ type, token, definition }: ProviderFacts): Declaration[] {
  return [...declarationsOfClass(type ?? token), ...carriedBy(definition)];
}

function classNameOf({ type, tokenName }: ProviderFacts): string {
  return (type as { name?: string } | undefined)?.name || tokenName;
}

/** Adds what a provider's entry carries, and its token's declarations if the object has none. */
function withThoseOf(
  { token, type, definition, replaced, undecorated }: ProviderFacts,
  found: readonly Declaration[],
  component: Component,
): readonly Declaration[] {
  const instance = component.instance!;
  if (found.length === 0 && undecorated) found = declarationsOf(undecorated);
  if (found.length === 0 && token !== type) {
    // A mock is only called for the methods that it has.
    found = declarationsOfClass(token).filter((it) => missingMethod(instance, it) === undefined);
    component.isMock = found.length > 0;
  }
  if (!definition) return found;
  const carried = carriedBy(definition);
  if (!replaced) return [...found, ...carried];
  // A wrapped value looks like a mock, which must not excuse a method that the value itself lacks.
  const isWrong = (it: Declaration): boolean =>
    !!undecorated && missingMethod(undecorated, it) !== undefined;
  return [
    ...found,
    ...carried.filter((it) => missingMethod(instance, it) === undefined || isWrong(it)),
  ];
}

function missingMethod(instance: object, { key, requires }: Declaration): MethodKey | undefined {
  if (requires) return requires.find((method) => !canCall(instance, method));
  return key === undefined || canCall(instance, key) ? undefined : key;
}

function lacking({ instance }: Component, declaration: Declaration): StartupError | undefined {
  const method = missingMethod(instance!, declaration);
  if (method === undefined) return undefined;
  return new StartupError('INVALID_DECLARATION', `There is no method ${String(method)}().`, {
    fix: `add ${String(method)}(), or correct the declaration.`,
  });
}

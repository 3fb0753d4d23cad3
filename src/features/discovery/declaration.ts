import { fieldOf, showToken } from '../../engine/errors/error.text.js';
import { StartupError } from '../../engine/errors/startup.error.js';
import type { TaskStage } from '../../engine/tasks/task.record.js';
import { warnIfImportIsForgotten } from './forgotten.import.js';
import { announceCopy } from './package.copies.js';

export type MethodKey = string | symbol;

/** One sort of thing that can be declared. `T` is the type of its checked options. */
export interface Kind<T> {
  /** When it runs. A kind with no stage only modifies others, as `@Order` does. */
  readonly stage?: TaskStage;
  /** Never set: it only carries `T`. */
  readonly type?: T;
}

/** What one decorator, or one helper such as `withLifecycle`, has asked for. */
export interface Declaration<T = unknown> {
  readonly kind: Kind<T>;
  /** As the user wrote it: `@PostConstruct`. */
  readonly label: string;
  /** The method that it is about, if it is about one. */
  readonly key: MethodKey | undefined;
  /** The methods that the object must have. */
  readonly requires: readonly MethodKey[] | undefined;
  readonly options: T;
  /** How many classes its class inherits from. */
  readonly depth: number;
  /** Why it cannot take effect. Raised at startup, where the provider can be named. */
  readonly problem: StartupError | undefined;
}

export interface DeclarationSpec<T> {
  readonly kind: Kind<T>;
  readonly label: string;
  /** May throw a `StartupError`. Is given the prototype and the method that were decorated. */
  readonly parse: (prototype?: object, key?: MethodKey) => T;
  /** Allows it on a class, which must have these methods. It is about the first of them. */
  readonly onClass?: readonly MethodKey[];
  /** Default: `true`. */
  readonly onMethod?: boolean;
}

/** A decorator for a method, or for a class whose instances are `T`. */
export interface ClassOrMethodDecorator<T = unknown> {
  /** On a class. */
  (target: abstract new (...args: never[]) => T): void;
  /** On a method. */
  (target: object, key: string | symbol, descriptor: PropertyDescriptor): void;
}

/** A decorator for a class whose instances are `T`. */
export type DecoratorOf<T> = (target: abstract new (...args: never[]) => T) => void;

/** Marks an entry of `providers` that carries declarations of its own. */
export const DECLARATIONS = Symbol('nestjs-startup:declarations');

/** Kept by prototype and not on the method, so that a spy on the method does not lose them. */
const declared = new WeakMap<object, readonly Declaration[]>();
/** The names of the methods that any class has declared as a callback. */
const declaredNames = new Set<MethodKey>();
const byMethod = new WeakMap<object, Declaration>();
/** These go into `byMethod` only at a startup, because a later decorator may replace the method. */
const unindexed: Array<[prototype: object, Declaration]> = [];
const NONE: readonly Declaration[] = [];

export function decorator<T>(spec: DeclarationSpec<T>): (target: object, key?: MethodKey) => void {
  return (target, key) => {
    const prototype = typeof target === 'function' ? (target.prototype as object) : target;
    const parse = (): T => {
      if (key === undefined) {
        if (!spec.onClass) throw misplaced('a class', 'put it on a method.');
      } else if (prototype !== target) throw misplaced('a static method', 'remove "static".');
      else if (spec.onMethod === false) throw misplaced('a method', 'put it on the class.');
      return spec.parse(prototype, key ?? spec.onClass?.[0]);
    };
    const declaration = declare({ ...spec, parse }, key, depthOf(prototype));
    declared.set(prototype, (declared.get(prototype) ?? NONE).concat(declaration));
    if (!declaration.kind.stage || declaration.key === undefined) return;
    declaredNames.add(declaration.key);
    unindexed.push([prototype, declaration]);
  };
}

/** Declares `spec` for a method, or else for a whole object. */
export function declare<T>(
  spec: DeclarationSpec<T>,
  method?: MethodKey,
  depth = 0,
): Declaration<T> {
  warnIfImportIsForgotten(describeFirstCallback);
  announceCopy(describeFirstCallback);
  const { kind, label, onClass } = spec;
  const requires = method === undefined ? onClass : undefined;
  let options!: T;
  let problem: StartupError | undefined;
  try {
    options = spec.parse();
  } catch (error) {
    if (!(error instanceof StartupError)) throw error;
    problem = error;
  }
  return { kind, label, key: method ?? onClass?.[0], requires, options, depth, problem };
}

/** The declarations of a class and its bases, base first. A subclass's replace those it repeats. */
export function declarationsOf(prototype: object | null): readonly Declaration[] {
  let all = NONE;
  for (
    let current = prototype;
    current;
    current = Object.getPrototypeOf(current) as object | null
  ) {
    const own = declared.get(current);
    if (own) all = all === NONE ? own : [...own.filter((it) => !isAmong(all, it)), ...all];
  }
  return all;
}

export function declarationsOfClass(type: unknown): readonly Declaration[] {
  return typeof type === 'function' ? declarationsOf((type.prototype as object) ?? null) : NONE;
}

/** The declarations that an entry of `providers` carries. */
export function carriedBy(definition: unknown): readonly Declaration[] {
  return (fieldOf(definition, DECLARATIONS) as Declaration[] | undefined) ?? NONE;
}

export function isDeclaredName(key: MethodKey): boolean {
  return declaredNames.has(key);
}

/** Finds the callback that `method` was declared as, on whichever class. */
export function declarationOfMethod(method: unknown): Declaration | undefined {
  for (const [prototype, declaration] of unindexed.splice(0)) {
    const own: unknown = Object.getOwnPropertyDescriptor(prototype, declaration.key!)?.value;
    if (typeof own === 'function') byMethod.set(unwrapped(own), declaration);
  }
  return typeof method === 'function' ? byMethod.get(unwrapped(method)) : undefined;
}

/** A wrapper of `awaitCalls` inherits from the method that it wraps, and has its name. */
function unwrapped(method: { name: string }): object {
  const parent = Object.getPrototypeOf(method) as { name: string };
  return typeof parent === 'function' && method.name && parent.name === method.name
    ? parent
    : method;
}

/** Names a callback of a class or of an entry of `providers`, as in `@PostConstruct on Db.open`. */
export function describeFirstCallback(provider: unknown): string | undefined {
  const first = [...declarationsOfClass(provider), ...carriedBy(provider)].find(
    (it) => it.kind.stage,
  );
  if (!first) return undefined;
  if (typeof provider !== 'function')
    return `${first.label} of ${showToken(fieldOf(provider, 'provide'))}`;
  return `${first.label} on ${provider.name}.${String(first.key)}`;
}

function isAmong(others: readonly Declaration[], { kind, key }: Declaration): boolean {
  return others.some((other) => other.kind === kind && other.key === key);
}

function misplaced(place: string, fix: string): StartupError {
  return new StartupError('INVALID_DECLARATION', `It cannot take effect on ${place}.`, { fix });
}

function depthOf(prototype: object): number {
  const parent = Object.getPrototypeOf(prototype) as object | null;
  return parent ? depthOf(parent) + 1 : 0;
}

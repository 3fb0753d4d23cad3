import { StartupError } from '../../engine/errors/startup.error.js';
import type { Task } from '../../engine/tasks/task.js';
import type { TaskSettings } from '../../engine/tasks/task.options.js';
import type { TaskStage } from '../../engine/tasks/task.record.js';
import type { HookTurns } from '../../nest/instance.wrapper.js';
import type { NestModule } from '../../nest/nest.container.js';
import type { Declaration, Kind, MethodKey } from './declaration.js';
import { canCall, hasMethod, prototypeOf, type Methods } from './object.methods.js';

/** An ioredis client says that its class is `EventEmitter`, whose members were copied to it. */
const UNTELLING_NAMES = ['', 'Object', 'Function', 'EventEmitter'];

const NONE: readonly never[] = [];

/** What Nest knows of one provider, controller, enhancer, middleware or module class. */
export interface ProviderFacts {
  readonly module: NestModule;
  readonly token: unknown;
  readonly tokenName: string;
  /** The class that Nest instantiates, if it is not a factory or a value. */
  readonly type: unknown;
  /** Its entry in `providers`, if that carries declarations. */
  readonly definition: object | undefined;
  /** Whether something else, such as a test's mock, has taken that entry's place. */
  readonly replaced: boolean;
  /** Under Nest's `instrument`: the value that it may have wrapped. */
  readonly undecorated: object | undefined;
  readonly turns: HookTurns;
}

/** One provider's callbacks in one direction. */
export interface Callbacks {
  /** This package's. */
  readonly own: readonly Task[];
  /** Nest's, which comes last. */
  readonly hook: Task | undefined;
}

/** One object in the injection graph, with what it has declared. */
export class Component {
  injects: readonly Component[] = NONE;
  /** `injects` with cycles taken out. */
  needs: readonly Component[] = NONE;
  /** All that it has declared. */
  written: readonly Declaration[] = NONE;
  /** Those that are valid and switched on. */
  declarations: readonly Declaration[] = NONE;
  /** Whether it stands in for the class that is its token, as a test's mock does. */
  isMock = false;
  /** The prototype of its class, if the object hides that. */
  hiddenPrototype: object | undefined;
  /** Methods that a condition has switched off, or `true` for all of them. */
  switchedOff: ReadonlySet<MethodKey> | true | undefined;
  /** Its Nest hooks that `intakeHooks` lists. */
  intakeHooks: readonly string[] = NONE;
  /** Its destruction has begun, or the lazy load that brought it in was undone. */
  isRetired = false;
  /** The lazy load that brought it in was undone. Unlike `isRetired`, shutdown does not set this. */
  isUnloaded = false;
  private memos: Map<unknown, unknown> | undefined;

  constructor(
    /** Unset for a primitive value, for a cycle's placeholder, and for an object's second token. */
    public instance?: Methods,
    /** All those under which the object is provided, the one that made it first. */
    readonly providers: ProviderFacts[] = [],
    /** Orders components that are otherwise equal: module by module in Nest's init order, and within one as listed. */
    readonly position = 0,
  ) {}

  get isPlaceholder(): boolean {
    return this.providers.length === 0;
  }

  /** The prototype of its class. */
  get prototype(): object | null {
    return this.hiddenPrototype ?? (this.instance ? prototypeOf(this.instance) : null);
  }

  /** For messages only: the name of its class, or of its token if it is a plain object. */
  get name(): string {
    if (this.isPlaceholder) return '';
    const { token, tokenName, type } = this.providers[0];
    if (type === token) return tokenName;
    const name: unknown = this.prototype?.constructor?.name;
    const isTelling = typeof name === 'string' && !UNTELLING_NAMES.includes(name);
    return isTelling ? name : tokenName;
  }

  /** When Nest would first call its hook. */
  turn(direction: 'up' | 'down'): number {
    return this.providers.reduce((first, { turns }) => Math.min(first, turns[direction]), Infinity);
  }

  /** Where Nest would call its hook among those of the same turn, both up and down. */
  get place(): number {
    return this.position + (this.providers[0].turns.isLate ? 2 ** 32 : 0);
  }

  nameOf(key: MethodKey | undefined): string {
    return memberName(this.name, key);
  }

  declared<T>(kind: Kind<T>): readonly Declaration<T>[] {
    return this.declarations.filter((it): it is Declaration<T> => it.kind === kind);
  }

  /** Whether it has a callback that is found by name, and no condition has switched that off. */
  implements(key: string): boolean {
    return this.isSwitchedOn(key) && this.has(key);
  }

  /** Whether its object or its class has this method. */
  has(key: MethodKey): boolean {
    const { instance, hiddenPrototype: hidden } = this;
    if (!instance) return false;
    if (hasMethod(instance, key)) return true;
    return hidden !== undefined && hasMethod(hidden, key) && canCall(instance, key);
  }

  isSwitchedOn(key: MethodKey): boolean {
    return this.switchedOff !== true && !this.switchedOff?.has(key);
  }

  /** Calls an optional method such as `getPhase()`. A mock's answer would be made up, so a mock is not asked. */
  ask(key: string): unknown {
    return !this.isMock && this.implements(key) ? this.call(key) : undefined;
  }

  /** Looks the method up only now, so that a spy set after discovery is what gets called. */
  call(key: MethodKey, ...args: unknown[]): unknown {
    return this.instance![key](...args);
  }

  /** A task that calls the method `key` with its context. */
  task(stage: TaskStage, key: MethodKey, settings?: TaskSettings, run?: Task['run']): Task {
    return {
      name: settings?.name ?? this.nameOf(key),
      stage,
      run: run ?? ((context) => this.call(key, context)),
      settings,
      component: this,
      completed: false,
    };
  }

  /** Calls `create` once for each `key`, so that each of this object's tasks exists and runs once. */
  once<T>(key: unknown, create: () => T): T {
    this.memos ??= new Map();
    if (!this.memos.has(key)) this.memos.set(key, create());
    return this.memos.get(key) as T;
  }

  /** Drops what `once` has kept for `key`. */
  forget(key: unknown): void {
    this.memos?.delete(key);
  }

  /** Lets a retired component go through startup again. */
  revive(): void {
    this.isRetired = this.isUnloaded = false;
    this.memos = undefined;
  }

  /** Runs `read`, and says where the bad value came from if it throws a `StartupError`. */
  checking<T>(key: string, read: () => T): T {
    try {
      return read();
    } catch (cause) {
      const task = this.nameOf(key);
      if (cause instanceof StartupError) throw locate(cause, `${task}()`, task);
      const fix = 'fix the cause.';
      throw new StartupError('TASK_FAILED', `${task}() threw.`, { task, cause, fix });
    }
  }
}

export function memberName(className: string, key: MethodKey | undefined): string {
  if (key === undefined) return className;
  return `${className}.${typeof key === 'symbol' ? `[${key.description}]` : key}`;
}

/** The same error, with the place that it is about. */
export function locate(error: StartupError, place: string, task: string): StartupError {
  return new StartupError(error.code, `${place}: ${error.problem}`, { fix: error.fix, task });
}

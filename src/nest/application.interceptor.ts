import { NestApplicationContext, type ModulesContainer } from '@nestjs/core';
import { patch } from '../patching/patch.js';
import { checkApplication, expectInternals } from './nest.checks.js';
import type { NestHost, NestInternals } from './nest.host.js';
import { observeSignals } from './shutdown.signals.js';

/** What takes over from Nest in an app that imports the module. */
export interface ApplicationDriver {
  /** `app.init()`. `initNest` is Nest's own, which calls back `initialize` and `bootstrap`. */
  init(initNest: () => Promise<unknown>, canListen: boolean): Promise<void>;
  /** `app.listen()`. */
  listen(initNest: () => Promise<unknown>, listenNest: () => Promise<unknown>): Promise<void>;
  /** In place of Nest's round of `onModuleInit`. */
  initialize(): Promise<void>;
  /** In place of Nest's round of `onApplicationBootstrap`. */
  bootstrap(): Promise<void>;
  /** In place of Nest's round of `onModuleDestroy`. Like those below, it never rejects. */
  destroy(): Promise<void>;
  beforeShutdown(signal?: string): Promise<void>;
  dispose(disposeNest: () => Promise<unknown>): Promise<void>;
  afterShutdown(signal?: string): Promise<void>;
}

type Method = (this: NestInternals, ...args: unknown[]) => Promise<unknown>;
type Override = (this: unknown, ...args: string[]) => unknown;

/** One of these is the first call on any kind of app: HTTP, microservice, context or test. */
const ENTRY_POINTS = ['selectContextModule', 'init', 'close', 'enableShutdownHooks'] as const;

const takeovers = new WeakMap<ModulesContainer, { host: NestHost; driver: ApplicationDriver }>();
const adopted = new WeakSet<NestInternals>();
let watching = false;

/**
 * Hands every app that is built on `modules` to `driver`.
 *
 * Nest's hooks are not enough: a hook sees neither `listen()` nor a taken port, and
 * `close()` on a context waits for a stuck `init()` before it calls any. Nest also gives a provider
 * no way to reach its app. So the entry points get a pass-through wrapper, once, which does nothing
 * but notice apps that import the module. The overrides go on those apps alone.
 */
export function takeOver(
  modules: ModulesContainer,
  host: NestHost,
  driver: ApplicationDriver,
): void {
  takeovers.set(modules, { host, driver });
  if (watching) return;
  watching = true;
  const prototype = NestApplicationContext.prototype as unknown as Record<string, Method>;
  for (const name of ENTRY_POINTS) {
    patch(
      prototype,
      name,
      (original) =>
        function (...args) {
          return (adopt(this) ? methodsOf(this)[name] : original).apply(this, args);
        },
    );
  }
}

function methodsOf(target: unknown): Record<string, Method> {
  return target as Record<string, Method>;
}

/** Puts the overrides on `app` if it is ours and does not have them yet. */
function adopt(app: NestInternals): boolean {
  const takeover = takeovers.get(app.container?.getModules());
  if (!takeover || adopted.has(app)) return false;
  adopted.add(app);
  const { host, driver } = takeover;

  const nest = (name: string, ...args: unknown[]): Promise<unknown> =>
    methodsOf(Object.getPrototypeOf(app))[name].apply(app, args);
  const canListen = 'listen' in app;
  const isMicroservice = app.serverInstance !== undefined;
  if (isMicroservice) expectInternals('NestMicroservice', app, ['registerModules']);
  let initializing: Promise<unknown> | undefined;
  let closing: Promise<unknown> | undefined;
  let disposing: Promise<void> | undefined;

  const initNest = (method = 'init'): Promise<unknown> => {
    initializing ??= nest(method);
    initializing.catch(() => {}); // Nobody waits for it if the next line throws.
    if (!canListen) expectInternals('NestApplicationContext', app, ['initializationPromise']);
    // Nest's close() would wait for this without limit, and Nest 11's would rethrow its failure.
    patch(app, 'initializationPromise', () => undefined);
    return initializing;
  };

  const overrides = {
    async init() {
      await driver.init(() => initNest(), canListen);
      return this;
    },
    async listen(...args) {
      let result: unknown;
      await driver.listen(
        // What a microservice's own listen() does. Nest 11's init() would call hooks too early.
        () => initNest(isMicroservice ? 'registerModules' : 'init'),
        async () => (result = await nest('listen', ...args)),
      );
      return result;
    },
    close(...args) {
      host.onClose?.();
      if (closing) return closing;
      host.signal ??= args[0];
      const destroying = driver.destroy();
      const close = (): Promise<unknown> => nest('close', ...args);
      // A microservice shuts its transport before any hook, which would cut messages short.
      return (closing = isMicroservice ? destroying.then(close) : close());
    },
    enableShutdownHooks(...args) {
      if (!host.leavesSignalsAlone) void nest('enableShutdownHooks', ...args);
      host.hasShutdownHooks = true;
      return this;
    },
    listenToShutdownSignals: (signals, ...args) =>
      observeSignals(
        signals as unknown as NodeJS.Signals[],
        () => void nest('listenToShutdownSignals', signals, ...args),
        (signal) => {
          host.signal ??= signal;
          void driver.destroy();
        },
      ),
    // Nest 12 tells the adapter here to turn requests away, which must wait for the drain.
    prepareClose: () => driver.destroy().then(() => nest('prepareClose')),
    callInitHook: async () => {
      checkApplication(app);
      await driver.initialize();
    },
    callBootstrapHook: () => driver.bootstrap(),
    callDestroyHook: () => driver.destroy(),
    callBeforeShutdownHook: (signal) => driver.beforeShutdown(signal),
    dispose: () => (disposing ??= driver.dispose(() => nest('dispose'))),
    callShutdownHook: (signal) => driver.afterShutdown(signal),
  } satisfies Record<string, Override>;

  for (const name of Object.keys(overrides) as Array<keyof typeof overrides>) {
    const override: Override = overrides[name];
    // A microservice that is connected to an HTTP app shares its providers, so that app runs the hooks.
    const isEntry = !name.startsWith('call');
    patch(
      app as unknown as Record<string, Override>,
      name,
      () =>
        function (...args) {
          return isEntry && host.isConnected(app)
            ? nest(name, ...args)
            : override.apply(this, args);
        },
    );
  }
  host.add(app);
  return true;
}

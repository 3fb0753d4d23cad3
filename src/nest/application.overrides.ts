import { patch } from '../engine/patch.js';
import { withListenCallback } from './listen.callback.js';
import { checkApplication, expectInternals } from './nest.checks.js';
import type { NestHost, NestInternals } from './nest.host.js';
import { logSignal, observeSignals } from './shutdown.signals.js';

/** What takes over from Nest in an app that imports the module. */
export interface ApplicationDriver {
  /** Set once startup has failed or shutdown has begun. `done` resolves when that is over. */
  readonly ending: { hasFailed: boolean; isDone: boolean; done: Promise<unknown> } | undefined;
  /** `app.init()`. `initNest` is Nest's own, which calls back `initialize` and `bootstrap`. */
  init(initNest: () => Promise<unknown>, canListen: boolean): Promise<void>;
  /** `app.listen()`. */
  listen(initNest: () => Promise<unknown>, listenNest: () => Promise<unknown>): Promise<void>;
  /** In place of Nest's round of `onModuleInit`. */
  initialize(): Promise<void>;
  /** In place of Nest's round of `onApplicationBootstrap`. */
  bootstrap(): Promise<void>;
  /** In place of either round, for a second app on providers that are running already. */
  repeat(hook: 'onModuleInit' | 'onApplicationBootstrap'): Promise<void>;
  /** In place of Nest's round of `onModuleDestroy`. Like those below, it never rejects. */
  destroy(): Promise<void>;
  beforeShutdown(signal?: string): Promise<void>;
  dispose(disposeNest: () => Promise<unknown>): Promise<void>;
  afterShutdown(signal?: string): Promise<void>;
}

/** One startup and one shutdown of a set of providers. A testing module may go through several. */
export interface Life {
  readonly host: NestHost;
  readonly driver: ApplicationDriver;
  /** Lets the sources of work run again after the drain has paused them. */
  resume(): void;
}

export interface Takeover {
  /** The latest life, or a new one if that is over and `wantsOpen` is set. */
  life(wantsOpen: boolean): Life;
}

type Override = (this: unknown, ...args: string[]) => unknown;

/** Makes the methods of one app call the driver. */
export function overrideApplication(app: NestInternals, takeover: Takeover): void {
  const nest = (name: string, ...args: unknown[]): Promise<unknown> =>
    (Object.getPrototypeOf(app) as Record<string, () => Promise<unknown>>)[name].apply(
      app,
      args as [],
    );
  const canListen = 'listen' in app;
  const isMicroservice = app.serverInstance !== undefined;
  if (isMicroservice) expectInternals('NestMicroservice', app, ['registerModules']);
  let life = takeover.life(canListen);
  let calls: Partial<Record<'init' | 'close' | 'dispose', Promise<unknown>>> = {};

  const initNest = (method = 'init'): Promise<unknown> => {
    const initializing = (calls.init ??= nest(method));
    initializing.catch(() => {}); // Nobody waits for it if the next line throws.
    if (!canListen) expectInternals('NestApplicationContext', app, ['initializationPromise']);
    // Nest's close() would wait for this without limit, and Nest 11's would rethrow its failure.
    patch(app, 'initializationPromise', () => undefined);
    return initializing;
  };

  /** Nest initialises an app only once, even if it has been closed since. */
  const isClosedForGood = (): boolean =>
    app.isInitialized && life.driver.ending?.hasFailed === false;

  /** Not if a signal or the launcher is about to end the process. */
  const canStartAgain = (): boolean =>
    life.driver.ending !== undefined && !life.host.isExiting && !life.host.leavesSignalsAlone;

  /** Nest would call the hooks of an app that is not initialised, so startup runs again too. */
  const beginAfresh = async (): Promise<void> => {
    const ended = life;
    await Promise.all([ended.driver.ending!.done, calls.close]);
    if (life !== ended) return;
    calls = {};
    life = takeover.life(true);
    for (const each of [app, ...(app.getMicroservices?.() ?? [])]) life.host.add(each);
  };

  const callHooks = (hook: 'onModuleInit' | 'onApplicationBootstrap'): Promise<void> => {
    const { host, driver } = life;
    host.firstToInit ??= app;
    if (host.firstToInit !== app && !host.isConnected(app)) return driver.repeat(hook);
    return hook === 'onModuleInit' ? driver.initialize() : driver.bootstrap();
  };

  const overrides = {
    async init() {
      if (isClosedForGood()) return this;
      if (canStartAgain() && !app.isInitialized) await beginAfresh();
      await life.driver.init(() => initNest(), canListen);
      return this;
    },
    async listen(...args: unknown[]) {
      if (canStartAgain() && isClosedForGood()) {
        await Promise.all([life.driver.ending!.done, calls.close]);
        calls = {};
        life.resume();
        return nest('listen', ...args);
      }
      if (canStartAgain() && !app.isInitialized) await beginAfresh();
      let listening: Promise<unknown> | undefined;
      let hasCalledBack = false;
      const callback = args.at(-1);
      if (typeof callback === 'function')
        args.splice(-1, 1, (...given: unknown[]) => ((hasCalledBack = true), callback(...given)));
      try {
        await life.driver.listen(
          // What a microservice's own listen() does. Nest 11's init() would call hooks too early.
          () => initNest(isMicroservice ? 'registerModules' : 'init'),
          () => (listening = withListenCallback(app, () => nest('listen', ...args))),
        );
      } catch (error) {
        // Nest has resolved by the time that it calls back, so a close() from there is no failure.
        if (!hasCalledBack || !isClosedForGood()) throw error;
      }
      return listening;
    },
    close(...args) {
      const { host, driver } = life;
      if (calls.close) return host.onClose(calls.close);
      host.signal ??= args[0];
      const destroying = driver.destroy();
      const close = (): Promise<unknown> => nest('close', ...args);
      // A microservice shuts its transport before any hook, which would cut messages short.
      calls.close = isMicroservice ? destroying.then(close) : close();
      return host.onClose(calls.close);
    },
    enableShutdownHooks(...args) {
      if (!life.host.leavesSignalsAlone) void nest('enableShutdownHooks', ...args);
      life.host.hasShutdownHooks = true;
      return this;
    },
    listenToShutdownSignals: (signals, ...args) =>
      observeSignals(
        signals as unknown as NodeJS.Signals[],
        () => void nest('listenToShutdownSignals', signals, ...args),
        (signal) => {
          if (!life.host.isExiting) logSignal(signal);
          life.host.signal ??= signal;
          life.host.isExiting = true;
          void life.driver.destroy();
        },
      ),
    // Nest 12 tells the adapter here to turn requests away, which must wait for the drain.
    prepareClose: () => life.driver.destroy().then(() => nest('prepareClose')),
    callInitHook: async () => {
      checkApplication(app);
      await callHooks('onModuleInit');
    },
    callBootstrapHook: () => callHooks('onApplicationBootstrap'),
    callDestroyHook: () => life.driver.destroy(),
    callBeforeShutdownHook: (signal) => life.driver.beforeShutdown(signal),
    dispose: () => (calls.dispose ??= life.driver.dispose(() => nest('dispose'))),
    callShutdownHook: (signal) => life.driver.afterShutdown(signal),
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
          return isEntry && life.host.isConnected(app)
            ? nest(name, ...args)
            : override.apply(this, args);
        },
    );
  }
  life.host.add(app);
}

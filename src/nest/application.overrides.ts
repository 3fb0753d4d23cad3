import { patch } from '../engine/patch.js';
import { withListenCallback } from './listen.callback.js';
import { expectInternals } from './nest.checks.js';
import type { NestHost, NestInternals } from './nest.host.js';
import { logSignal, StopSignals } from './process.signals.js';

/** What takes over from Nest in an app that imports the module. */
export interface ApplicationDriver {
  readonly host: NestHost;
  /** Whether the launcher runs the app, and so owns the signals. */
  readonly isLaunched: boolean;
  /** Set once startup has failed or shutdown has begun. `done` resolves when that is over. */
  readonly ending: { hasFailed: boolean; done: Promise<unknown> } | undefined;
  addApp(app: NestInternals): void;
  /** Throws, or warns, if the app lacks an internal that is used. */
  checkApp(app: NestInternals): void;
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
  /** Runs shutdown up to Nest's round of `onModuleDestroy`, once. Like those below, it never rejects. */
  beginShutdown(): Promise<void>;
  beforeShutdown(): Promise<void>;
  dispose(disposeNest: () => Promise<unknown>): Promise<void>;
  afterShutdown(): Promise<void>;
  /** Called within each call of `close()`. Returns the promise that its caller gets. */
  onClose(closing: Promise<unknown>): Promise<unknown>;
  /** Lets the sources of work run again after the drain has paused them. */
  resume(): void;
}

/** A testing module may start and stop several times. Each time has a driver of its own. */
export interface Takeover {
  currentRun(): ApplicationDriver;
  restartIfClosed(): void;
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
  if (isMicroservice) expectInternals('NestMicroservice', app, 'registerModules');
  if (canListen) takeover.restartIfClosed();
  let run = takeover.currentRun();
  const signals = new StopSignals((signal) => {
    if (!run.host.isExiting) logSignal(signal);
    run.host.signal ??= signal;
    run.host.isExiting = true;
    void run.beginShutdown();
  });
  let calls: Partial<Record<'init' | 'close' | 'dispose', Promise<unknown>>> = {};

  const initNest = (method = 'init'): Promise<unknown> => {
    const initializing = (calls.init ??= nest(method));
    initializing.catch(() => {}); // Nobody waits for it if the next line throws.
    if (!canListen) expectInternals('NestApplicationContext', app, 'initializationPromise');
    // Nest's close() would wait for this without limit, and Nest 11's would rethrow its failure.
    patch(app, 'initializationPromise', () => undefined);
    return initializing;
  };

  /** Nest initialises an app only once, even if it has been closed since. */
  const isClosedForGood = (): boolean => app.isInitialized && run.ending?.hasFailed === false;

  /** A closed app can start again, unless the process is exiting. */
  const canStartAgain = (): boolean =>
    run.ending !== undefined && !run.host.isExiting && !run.isLaunched;

  /** Nest would call the hooks of an app that is not initialised, so startup runs again too. */
  const beginAfresh = async (): Promise<void> => {
    const ended = run;
    await Promise.all([ended.ending!.done, calls.close]);
    if (run !== ended) return;
    calls = {};
    takeover.restartIfClosed();
    run = takeover.currentRun();
    for (const each of [app, ...(app.getMicroservices?.() ?? [])]) run.addApp(each);
  };

  const callHooks = (hook: 'onModuleInit' | 'onApplicationBootstrap'): Promise<void> => {
    const { host } = run;
    host.firstToInit ??= app;
    if (host.firstToInit !== app && !host.isConnected(app)) return run.repeat(hook);
    return hook === 'onModuleInit' ? run.initialize() : run.bootstrap();
  };

  const overrides = {
    async init() {
      if (isClosedForGood()) return this;
      if (canStartAgain() && !app.isInitialized) await beginAfresh();
      await run.init(() => initNest(), canListen);
      return this;
    },
    async listen(...args: unknown[]) {
      if (canStartAgain() && isClosedForGood()) {
        await Promise.all([run.ending!.done, calls.close]);
        calls = {};
        run.resume();
        return nest('listen', ...args);
      }
      if (canStartAgain() && !app.isInitialized) await beginAfresh();
      let listening: Promise<unknown> | undefined;
      let hasCalledBack = false;
      const callback = args.at(-1);
      if (typeof callback === 'function')
        args.splice(-1, 1, (...given: unknown[]) => ((hasCalledBack = true), callback(...given)));
      try {
        await run.listen(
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
      const { host } = run;
      if (calls.close) return run.onClose(calls.close);
      host.signal ??= args[0];
      const destroying = run.beginShutdown();
      const close = (): Promise<unknown> => nest('close', ...args);
      // A microservice shuts its transport before any hook, which would cut messages short.
      calls.close = isMicroservice ? destroying.then(close) : close();
      return run.onClose(calls.close);
    },
    enableShutdownHooks(...args) {
      if (!run.isLaunched) void nest('enableShutdownHooks', ...args);
      run.host.hasShutdownHooks = true;
      return this;
    },
    listenToShutdownSignals: (names, ...args) =>
      signals.listenThroughNest(
        names as unknown as NodeJS.Signals[],
        () => void nest('listenToShutdownSignals', names, ...args),
      ),
    // Nest 12 tells the adapter here to turn requests away, which must wait for the drain.
    prepareClose: () => run.beginShutdown().then(() => nest('prepareClose')),
    callInitHook: async () => {
      run.checkApp(app);
      await callHooks('onModuleInit');
    },
    callBootstrapHook: () => callHooks('onApplicationBootstrap'),
    callDestroyHook: () => run.beginShutdown(),
    callBeforeShutdownHook: () => run.beforeShutdown(),
    dispose: () => (calls.dispose ??= run.dispose(() => nest('dispose'))),
    callShutdownHook: () => run.afterShutdown(),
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
          return isEntry && run.host.isConnected(app)
            ? nest(name, ...args)
            : override.apply(this, args);
        },
    );
  }
  run.addApp(app);
}

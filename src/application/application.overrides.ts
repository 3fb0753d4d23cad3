import { fieldOf } from '../engine/errors/error.text.js';
import { patch } from '../engine/patch.js';
import { ignore } from '../engine/tasks/task.result.js';
import { ClosingAdapters } from '../nest/closing.adapters.js';
import { withListenCallback } from '../nest/listen.callback.js';
import { checkApplication, expectInternals } from '../nest/nest.checks.js';
import type { NestInternals } from '../nest/nest.host.js';
import { StopSignals } from '../nest/process.signals.js';
import type { ApplicationRun } from './application.run.js';

/** A testing module may start and stop several times. Each time has a run of its own. */
export interface Takeover {
  currentRun(): ApplicationRun;
  restartIfClosed(): void;
}

type Override = (this: unknown, ...args: string[]) => unknown;

/** Makes the methods of one app call its run. */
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
  const isLaunched = run.parts.launch !== undefined;
  const signals = new StopSignals((signal) => run.shutdown.onSignal(signal));
  let usesProcessExit = false;
  let calls: Partial<Record<'init' | 'listen' | 'close' | 'dispose', Promise<unknown>>> = {};

  const initNest = (method = 'init'): Promise<unknown> => {
    const initializing = (calls.init ??= nest(method));
    initializing.catch(() => {}); // Nobody waits for it if the next line throws.
    if (!canListen) expectInternals('NestApplicationContext', app, 'initializationPromise');
    // Nest's close() would wait for this without limit, and Nest 11's would rethrow its failure.
    patch(app, 'initializationPromise', () => undefined);
    return initializing;
  };

  /** Nest initialises an app only once, even if it has been closed since. */
  const isClosedForGood = (): boolean =>
    app.isInitialized && run.shutdown.ending?.hasFailed === false;

  const isServing = (): boolean =>
    !run.shutdown.ending && (app.getHttpServer?.().listening ?? calls.listen !== undefined);

  /** A closed app can start again, unless the process is exiting. */
  const canStartAgain = (): boolean =>
    run.shutdown.ending !== undefined && !run.host.isExiting && !isLaunched;

  /** Nest would call the hooks of an app that is not initialised, so startup runs again too. */
  const beginAfresh = async (): Promise<void> => {
    const ended = run;
    await Promise.all([ended.shutdown.ending!.done, calls.close]);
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
        await Promise.all([run.shutdown.ending!.done, calls.close]);
        calls = {};
        run.resume();
        return nest('listen', ...args);
      }
      if (canStartAgain() && !app.isInitialized) await beginAfresh();
      // A second call is no part of startup, so its failure must not undo an app that is serving.
      if (calls.listen) await calls.listen.catch(ignore);
      if (isServing()) return nest('listen', ...args);
      let listening: Promise<unknown> | undefined;
      let hasCalledBack = false;
      const callback = args.at(-1);
      if (typeof callback === 'function')
        args.splice(-1, 1, (...given: unknown[]) => ((hasCalledBack = true), callback(...given)));
      try {
        await (calls.listen = run.listen(
          // What a microservice's own listen() does. Nest 11's init() would call hooks too early.
          () => initNest(isMicroservice ? 'registerModules' : 'init'),
          () => (listening = withListenCallback(app, () => nest('listen', ...args))),
        ));
      } catch (error) {
        // Nest has resolved by the time that it calls back, so a close() from there is no failure.
        if (!hasCalledBack || !isClosedForGood()) throw error;
      }
      return listening;
    },
    close(...args) {
      const { host } = run;
      if (!calls.close) {
        host.signal ??= args[0];
        const destroying = run.shutdown.beginClose();
        const close = (): Promise<unknown> => nest('close', ...args);
        // A microservice shuts its transport before any hook, which would cut messages short.
        calls.close = isMicroservice ? destroying.then(close) : close();
      }
      const others = run.parts.extensions.notify('onClose');
      return others.length > 0 ? Promise.all([calls.close, ...others]).then(ignore) : calls.close;
    },
    listenToShutdownSignals(names, ...args) {
      run.host.hasShutdownHooks = true;
      usesProcessExit = Boolean(fieldOf(args[0], 'useProcessExit'));
      const subscribe = (): void => void nest('listenToShutdownSignals', names, ...args);
      if (!isLaunched) signals.listenThroughNest(names as unknown as NodeJS.Signals[], subscribe);
    },
    // Nest 12 tells the adapter here to turn requests away, which must wait for the drain.
    prepareClose: () => run.shutdown.beginClose().then(() => nest('prepareClose')),
    callInitHook: async () => {
      checkApplication(app);
      run.parts.extensions.checkNeeds(app);
      await callHooks('onModuleInit');
    },
    callBootstrapHook: () => callHooks('onApplicationBootstrap'),
    callDestroyHook: () => run.shutdown.beginClose(),
    callBeforeShutdownHook: () => run.shutdown.callBeforeShutdownHooks(),
    dispose: () =>
      (calls.dispose ??= run.shutdown.closeAdapters(
        new ClosingAdapters(app, run.parts.integrations, () => nest('dispose')),
      )),
    callShutdownHook: () =>
      run.shutdown.finishClose(() => signals.beforeNestEndsProcess(usesProcessExit)),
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

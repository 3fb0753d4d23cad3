import type { ExtendedApp, Extension, FoundProvider } from '../../application/extension.js';
import { isSpy, patch, wrapMethod } from '../../engine/patch.js';
import { hasMethods } from '../../features/discovery/object.methods.js';
import { BullMqSource, type Worker } from './bullmq.source.js';

/** What makes a worker for each `@Processor`, in `onModuleInit` or when the app asks. */
interface Explorer {
  handleProcessor(
    host: { readonly worker: Worker; readonly process: (...args: never[]) => unknown },
    ...rest: [string, unknown, unknown, boolean, { autorun?: boolean }?]
  ): void;
}

interface QueueOptions {
  readonly name?: string;
  readonly processors?: readonly unknown[];
}

interface BullModule {
  readonly _workerClass?: { readonly prototype: Worker };
}

export const BULLMQ: Extension = {
  name: 'bullmq',
  loss: 'a worker of BullMQ may take jobs while the app starts or stops',
  supports: { bullmq: '5.0', '@nestjs/bullmq': '11.0' },
  takesWork: isExplorer,
  attach(app) {
    let hasExplorer = false;
    const undos: Array<(() => void) | undefined> = [];
    const undoAll = (): void =>
      undos
        .splice(0)
        .reverse()
        .forEach((undo) => undo?.());
    return {
      onConstructed: undoAll,
      onEnding: undoAll,
      onProviders(providers, isWholeApp) {
        for (const { instance, name } of providers) {
          if (!isWholeApp && name.startsWith('BullMQQueueOptions_'))
            undos.push(followProcessors(instance, name, app));
          if (!isExplorer(instance)) continue;
          hasExplorer = true;
          followWorkersOf(instance as Explorer, app);
        }
        if (isWholeApp && providers.some(isProcessor))
          app.checkLibrary('@nestjs/bullmq', hasExplorer);
      },
    };
  },
};

function isExplorer(instance: object): boolean {
  return hasMethods(instance, 'registerWorkers', 'handleProcessor');
}

function isProcessor({ instance }: FoundProvider): boolean {
  return (
    hasMethods(instance, 'process') &&
    Reflect.hasMetadata('bullmq:processor_metadata', instance.constructor ?? Object)
  );
}

function followWorkersOf(explorer: Explorer, app: ExtendedApp): void {
  wrapMethod(
    explorer,
    'handleProcessor',
    (create) => (host, name, queue, module, isScoped, options) => {
      const isHeld = app.gate.isHolding && options?.autorun !== false;
      create(
        host,
        name,
        queue,
        module,
        isScoped,
        isHeld ? { ...options, autorun: false } : options,
      );
      // BullMQ gives a signal to a function of three parameters. Nest's wrapper for a
      // request-scoped processor declares none.
      if (isScoped && host.process.length >= 3)
        patch(host.worker, 'processorAcceptsSignal', () => true);
      const label = `BullMQ queue ${name}`;
      if (isHeld) app.gate.hold(host.worker, label, () => start(host.worker));
      app.warnIfFails(() => addWorker(label, host.worker, app));
    },
  );
}

/**
 * `registerQueue({ processors })` makes its workers inside the queue's factory, and keeps them to
 * itself. Each calls `run()` as it is made, so that is patched while providers are constructed.
 */
function followProcessors(
  options: QueueOptions,
  token: string,
  app: ExtendedApp,
): (() => void) | undefined {
  if (!options.processors?.length) return undefined;
  const queue = options.name ?? token.slice(token.indexOf('_') + 1);
  const [workerClass] = [...app.modules.values()].flatMap(
    ({ metatype }) => (metatype as BullModule)._workerClass ?? [],
  );
  if (!app.checkLibrary('@nestjs/bullmq', workerClass !== undefined)) return undefined;
  const seen = new WeakSet<Worker>();
  return patch(
    workerClass.prototype,
    'run',
    (run) =>
      async function (this: Worker) {
        if (this.name !== queue || seen.has(this)) return run.call(this);
        seen.add(this);
        const label = `BullMQ queue ${queue}`;
        app.warnIfFails(() => addWorker(label, this, app));
        return app.gate.isHolding ? app.gate.hold(this, label, () => start(this)) : run.call(this);
      },
  );
}

function addWorker(label: string, worker: Worker, app: ExtendedApp): void {
  // A test's stub of the worker takes no jobs, so it is only started.
  if (!hasMethods(worker, 'getNextJob') || isSpy(Reflect.get(worker, 'getNextJob'))) return;
  if (app.checkLibrary('bullmq', hasMethods(worker, 'processJob', 'nextJobFromJobData'), 'BullMQ'))
    app.addSource(new BullMqSource(label, worker, app));
  if (app.gate.isOff) wrapMethod(worker, 'run', () => async () => {});
}

/** As `autorun` does. It is not awaited: `run()` resolves only when the worker stops. */
function start(worker: Partial<Worker>): void {
  if (worker.isRunning?.()) return;
  Promise.resolve(worker.run?.()).catch((error: unknown) => worker.emit?.('error', error));
}

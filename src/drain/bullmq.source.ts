import { hasMethod } from '../discovery/object.methods.js';
import { wrapMethod } from '../nest/internals.js';
import { InFlight } from './in-flight.js';
import type { IntakeGate } from './intake.gate.js';
import { followOutcomes, jobsLeft, type JobEmitter } from './queue.jobs.js';
import type { Finder } from './source.finder.js';
import { warnOfUnknownVersion, type Remainder, type WorkSource } from './work.source.js';

interface Worker extends JobEmitter {
  readonly name: string;
  readonly lockManager?: { close(): unknown };
  processFn?(job: { name: string }, ...rest: unknown[]): unknown;
  isRunning(): boolean;
  run(): Promise<void>;
  close(): Promise<void>;
  disconnect(): Promise<void>;
  emit(event: 'error', error: unknown): void;
}

/** What makes a worker for each `@Processor`, in `onModuleInit` or when the app asks. */
interface Explorer {
  handleProcessor(
    host: { readonly worker: Worker },
    ...rest: [string, unknown, unknown, boolean, { autorun?: boolean }?]
  ): void;
}

export const findBullMq: Finder = (providers, { drain, gate, isWholeApp }) => {
  const explorers = providers.filter(
    ({ instance }) =>
      hasMethod(instance, 'registerWorkers') && hasMethod(instance, 'handleProcessor'),
  );
  for (const { instance } of explorers) {
    wrapMethod(
      instance as Explorer,
      'handleProcessor',
      (create) => (host, name, queue, module, isScoped, options) => {
        const isHeld = gate.isHolding && options?.autorun !== false;
        create(
          host,
          name,
          queue,
          module,
          isScoped,
          isHeld ? { ...options, autorun: false } : options,
        );
        const source = drain.add(new BullMqSource(host.worker, gate));
        if (isHeld) gate.hold(source, source.name, () => source.start());
      },
    );
  }
  const isProcessor = (it: object): boolean =>
    hasMethod(it, 'process') &&
    Reflect.hasMetadata('bullmq:processor_metadata', it.constructor ?? Object);
  if (
    isWholeApp &&
    explorers.length === 0 &&
    providers.some(({ instance }) => isProcessor(instance))
  ) {
    warnOfUnknownVersion('@nestjs/bullmq');
  }
};

/** One worker of `@nestjs/bullmq`. */
class BullMqSource implements WorkSource {
  readonly name: string;
  isOpen = true;
  private readonly jobs = new InFlight();

  constructor(
    private readonly worker: Worker,
    gate: IntakeGate,
  ) {
    this.name = `BullMQ queue ${worker.name}`;
    wrapMethod(worker, 'processFn', (process) => (job, ...rest) => {
      gate.onWork(`the ${this.name}`);
      return this.jobs.follow(`job ${job.name}`, process(job, ...rest));
    });
    followOutcomes(worker, this.jobs);
  }

  get isWorker(): boolean {
    return this.worker.isRunning();
  }

  /** As `autorun` does. It is not waited for: `run()` resolves only when the worker closes. */
  start(): void {
    const { worker } = this;
    if (!worker.isRunning()) worker.run().catch((error: unknown) => worker.emit('error', error));
  }

  /** The worker takes no more jobs, finishes its own and records their results. */
  stopTaking(): Promise<void> {
    this.isOpen = false;
    return this.worker.close();
  }

  finish(): Promise<void> {
    return this.jobs.idle();
  }

  /** With its lock no longer renewed, a job that is left counts as stalled, and is run again. */
  cut(): void {
    const { worker } = this;
    worker.close = async () => {}; // Nest's hook calls it again, and would wait for ever.
    void Promise.allSettled([worker.lockManager?.close(), worker.disconnect()]);
  }

  remainder(): Remainder {
    return jobsLeft(this.jobs);
  }
}

import { hasMethod } from '../discovery/object.methods.js';
import { wrapMethod } from '../nest/internals.js';
import { InFlight } from './in-flight.js';
import type { IntakeGate } from './intake.gate.js';
import { followOutcomes, jobsLeft, type JobEmitter } from './queue.jobs.js';
import type { Finder } from './source.finder.js';
import { warnOfUnknownVersion, type Remainder, type WorkSource } from './work.source.js';

interface Queue extends JobEmitter {
  readonly name: string;
  readonly handlers: object;
  /** For each slot: fetching its job, handling it and recording the result. */
  readonly processing: Record<string, Promise<unknown>>;
  /** What `process()` calls once it is connected. It resolves only when the queue closes. */
  start(...args: unknown[]): Promise<unknown>;
  pause(isLocal: boolean, doNotWaitActive: boolean): Promise<void>;
}

export const findBull: Finder = (providers, { drain, gate }) => {
  for (const { instance } of providers) {
    if (!hasMethod(instance, 'getJobCounts') || !hasMethod(instance, 'process')) continue;
    if (hasMethod(instance, 'start') && 'handlers' in instance && 'processing' in instance) {
      drain.add(new BullSource(instance as Queue, gate));
    } else if (hasMethod(instance, 'whenCurrentJobsFinished')) warnOfUnknownVersion('Bull');
  }
};

/** One queue of `@nestjs/bull`, if this app processes it. */
class BullSource implements WorkSource {
  readonly name: string;
  readonly isWorker = true;
  private isStopped = false;
  private readonly jobs = new InFlight();

  constructor(
    private readonly queue: Queue,
    gate: IntakeGate,
  ) {
    this.name = `Bull queue ${queue.name}`;
    wrapMethod(
      queue,
      'start',
      (start) =>
        (...args) =>
          new Promise((resolve) => {
            const begin = (): void => resolve(start(...args));
            if (gate.isHolding) gate.hold(begin, this.name, begin);
            else begin();
          }),
    );
    queue.on('active', (job: { name: string }, result: Promise<unknown>) => {
      gate.onWork(`the ${this.name}`);
      const end = this.jobs.begin(job.name === '__default__' ? 'a job' : `job ${job.name}`);
      result.then(end, end);
    });
    followOutcomes(queue, this.jobs);
  }

  get isOpen(): boolean {
    return !this.isStopped && Object.keys(this.queue.handlers).length > 0;
  }

  /** Not `close()`: the same object adds jobs, which providers may do until they are destroyed. */
  stopTaking(): Promise<void> {
    this.isStopped = true;
    // Where Bull does the waiting, a Redis that is down raises an unhandled rejection.
    return this.queue.pause(true, true);
  }

  async finish(): Promise<void> {
    await Promise.all(Object.values(this.queue.processing));
    await this.jobs.idle();
  }

  cut(): void {
    this.queue.pause = async () => {}; // Its close() pauses again, and would wait for ever.
  }

  remainder(): Remainder {
    return jobsLeft(this.jobs);
  }
}

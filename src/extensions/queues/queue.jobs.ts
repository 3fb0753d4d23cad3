import type { InFlight } from '../../application/drain/in-flight.js';
import type { Work } from '../../application/drain/work.source.js';
import { showCount } from '../../engine/errors/error.text.js';
import { wrapMethod } from '../../engine/patch.js';

type Listener = (...args: never[]) => unknown;

/** A worker of BullMQ or a queue of Bull. */
export interface JobEmitter {
  on(event: string, listener: Listener): unknown;
}

/** Neither library waits for a listener that records how a job ended. */
export function followOutcomes<Job>(emitter: JobEmitter, jobs: InFlight<JobWork<Job>>): void {
  wrapMethod(emitter, 'on', (on) => (event, listener) => {
    // One that has a `listener` is the wrapper of Node's `once`, which must stay removable.
    if ((event !== 'completed' && event !== 'failed') || 'listener' in listener)
      return on(event, listener);
    const work: Work = { kind: 'handler', name: `a listener of ${event}` };
    const following: Listener = (...args) => jobs.follow(work, listener.apply(emitter, args));
    return on(event, Object.assign(following, { listener }));
  });
}

export type JobWork<Job> = Work & { readonly job?: Job };

export function workOn<Job extends { name: string }>(job: Job): JobWork<Job> {
  return { kind: 'handler', name: job.name === '__default__' ? 'a job' : `job ${job.name}`, job };
}

export function jobsIn<Job>(work: InFlight<JobWork<Job>>): Job[] {
  return work.items.flatMap(({ job }) => job ?? []);
}

export function summarizeJobs(count: number): string {
  return count === 0 ? 'no answer from Redis' : `${showCount(count, 'job')} unfinished`;
}

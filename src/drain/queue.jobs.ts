import { showCount } from '../errors/error.text.js';
import { wrapMethod } from '../nest/internals.js';
import type { InFlight } from './in-flight.js';
import type { Remainder } from './work.source.js';

type Listener = (...args: never[]) => unknown;

/** A worker of BullMQ or a queue of Bull. */
export interface JobEmitter {
  on(event: string, listener: Listener): unknown;
}

/** Neither library waits for a listener that records how a job ended. */
export function followOutcomes(emitter: JobEmitter, jobs: InFlight): void {
  wrapMethod(emitter, 'on', (on) => (event, listener) => {
    // One that has a `listener` is the wrapper of Node's `once`, which must stay removable.
    if ((event !== 'completed' && event !== 'failed') || 'listener' in listener)
      return on(event, listener);
    const following: Listener = (...args) =>
      jobs.follow(`a listener of ${event}`, listener.apply(emitter, args));
    return on(event, Object.assign(following, { listener }));
  });
}

export function jobsLeft({ size, subjects }: InFlight): Remainder {
  if (size === 0) return { amount: 'no answer from Redis' };
  return { amount: `${showCount(size, 'job')} unfinished`, names: subjects };
}

import { within } from '../engine/time/deadline.js';
import { TIME } from '../engine/time/timings.js';

type LastStep = () => Promise<unknown>;

/** The apps of a process share these, because it ends only when the last of them has closed. */
const steps = new Set<LastStep>();

/**
 * Has `step` called just before the launcher or Nest ends the process, or when the process has
 * nothing left to do. It may be called more than once. Returns the function that withdraws it.
 */
export function beforeProcessEnds(step: LastStep): () => void {
  process.off('beforeExit', onIdle).once('beforeExit', onIdle);
  steps.add(step);
  return () => {
    steps.delete(step);
    if (steps.size === 0) process.off('beforeExit', onIdle);
  };
}

/**
 * Runs the last steps, and never rejects. The caller must end the process as soon as this resolves.
 */
export async function runLastSteps(): Promise<void> {
  if (hasLastSteps()) await within(TIME.grace, Promise.allSettled([...steps].map((it) => it())));
}

/** Whether some work has outlasted its app, and still waits for the end of the process. */
export function hasLastSteps(): boolean {
  return steps.size > 0;
}

/** Whether the app or one of its libraries listens for `beforeExit`. */
export function hasOtherBeforeExitListeners(): boolean {
  return process.listeners('beforeExit').some((it) => it !== onIdle);
}

function onIdle(): void {
  void runLastSteps();
}

import { isObservable, lastValueFrom } from 'rxjs';
import { internalTask } from '../../engine/tasks/task.js';
import type { TaskContext } from '../../engine/tasks/task.options.js';
import { deferred } from '../../engine/tasks/task.result.js';
import type { TaskRunner } from '../../engine/tasks/task.runner.js';

/**
 * Runs `work` as background work, and returns its result. The runner logs a failure, so a caller who
 * does not wait for the result leaves no unhandled rejection.
 */
export function trackWork<T>(
  runner: TaskRunner,
  name: string,
  work: (context: TaskContext) => unknown,
): Promise<T> {
  const { promise, resolve, reject } = deferred<T>();
  const run = async (): Promise<void> => {
    try {
      const result = await work({ attempt: 1, signal: runner.signal });
      // Not unsubscribed from at the drain, as a listener's is: it is there to be waited for.
      const last = isObservable(result) && lastValueFrom(result, { defaultValue: undefined });
      resolve((last ? await last : result) as T);
    } catch (error) {
      reject(error);
      throw error;
    }
  };
  runner.spawn(internalTask(name, 'background', run));
  return promise;
}

import type { INestApplicationContext } from '@nestjs/common';
import { StartupError } from '../../engine/errors/startup.error.js';
import { FIND_LEAKS, type Leak } from '../../extensions/leaks/leak.js';
import { findProvider } from '../../nest/nest.container.js';

/**
 * What a closed app has left open: connections, servers, watchers, child processes, worker threads
 * and timers. It waits up to 1 s for those that are still closing. It rejects if the app is still
 * open, or if the runtime cannot list them.
 *
 * @example
 * await app.close();
 * expect(await findLeaks(app)).toEqual([]);
 */
export async function findLeaks(app: INestApplicationContext): Promise<Leak[]> {
  const find = findProvider<() => Promise<Leak[]>>(app, FIND_LEAKS);
  if (find) return find();
  throw new StartupError('MISSING_MODULE', 'findLeaks() needs an app that imports StartupModule.', {
    fix: 'add StartupModule.forRoot() to the imports of its root module.',
  });
}

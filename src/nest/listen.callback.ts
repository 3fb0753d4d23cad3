import { Server } from 'node:net';
import { wrapMethod } from '../engine/patch.js';
import { setImmediate } from '../engine/time/real.timers.js';
import { fastifyOf, type NestInternals } from './nest.host.js';

/**
 * Runs Nest's `listen()`, which resolves only when its adapter calls back. A host such as Vercel
 * takes the server, opens it itself and drops the callback, so that is called here once it listens.
 */
export function withListenCallback<T>(app: NestInternals, listen: () => Promise<T>): Promise<T> {
  const server: unknown = app.getHttpServer?.();
  // Fastify waits for the event itself, and opens more servers before it calls back.
  if (!(server instanceof Server) || fastifyOf(app)) return listen();
  let onListening = (): void => {};
  const restore = wrapMethod(app.httpAdapter, 'listen', (open) => (...args) => {
    let callback = args.pop() as ((...given: unknown[]) => void) | undefined;
    const callOnce = (...given: unknown[]): void => {
      const first = callback;
      callback = undefined;
      first?.(...given);
    };
    onListening = () => void setImmediate(callOnce);
    server.once('listening', onListening);
    return open(...args, callOnce);
  });
  return listen().finally(() => {
    restore?.();
    server.off('listening', onListening);
  });
}

import type { Server as HttpServer } from 'node:http';
import { Server } from 'node:net';
import { wrapMethod } from '../../engine/patch.js';

/** Fastify and Node call these when a server closes, and they give no grace. */
const ABRUPT = ['closeIdleConnections', 'closeAllConnections'] as const;

/**
 * Closes a server's port before Nest or the app does. Their later `close()` still succeeds, and each
 * listener of `close` is called once. Returns the function to call when its connections are drained.
 */
export function closePort(server: Server): () => void {
  wrapMethod(server, 'close', (close) => (done) => close(done && (() => done())));
  wrapMethod(server, 'emit', (emit) => (event: string, ...args: unknown[]) => {
    const hearing = event === 'close' ? server.rawListeners(event) : [];
    const result = emit(event, ...args);
    for (const listener of hearing) server.removeListener(event, listener as () => void);
    return result;
  });
  const restores = ABRUPT.map((it) => wrapMethod(server as HttpServer, it, () => () => {}));
  Server.prototype.close.call(server);
  return () => {
    for (const restore of restores) restore?.();
    server.close();
  };
}

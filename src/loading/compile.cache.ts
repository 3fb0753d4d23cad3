import Module from 'node:module';

/** From Node 22.8 and 22.10. */
const cache = Module as { enableCompileCache?(): unknown; flushCompileCache?(): void };

/** It obeys Node's own variables, and a folder that cannot be written is no error. */
export function enableCompileCache(): void {
  cache.enableCompileCache?.();
}

/** Node writes the cache at exit, but not at the signal with which Nest ends a process. */
export function flushCompileCache(): void {
  cache.flushCompileCache?.();
}

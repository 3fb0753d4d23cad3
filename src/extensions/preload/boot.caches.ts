import Module from 'node:module';

/** From Node 22.8 and 22.10. */
const cache = Module as { enableCompileCache?(): unknown; flushCompileCache?(): void };

/** It obeys Node's own variables, and a folder that cannot be written is no error. */
export function enableCompileCache(): void {
  cache.enableCompileCache?.();
}

/** Global, because the preload is bundled apart. */
const SAVER = Symbol.for('nestjs-startup:caches');

export function setCacheSaver(save: () => void): void {
  Object.defineProperty(globalThis, SAVER, { value: save, configurable: true });
}

export function isPreloaded(): boolean {
  return SAVER in globalThis;
}

export function saveCaches(): void {
  cache.flushCompileCache?.();
  (Reflect.get(globalThis, SAVER) as (() => void) | undefined)?.();
}

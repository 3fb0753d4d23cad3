import Module from 'node:module';
import type { Extension } from '../../application/extension.js';
import { cacheChannel, type CacheMessage } from './cache.channel.js';

/** The preload and `runBundle` also save their caches at exit, but not when a signal ends the process. */
export const PRELOAD: Extension = {
  name: 'preload',
  loss: 'the next boot may be slower',
  attach(app) {
    let wasReady = false;
    return {
      onReady() {
        wasReady = true;
        if (!cacheChannel.hasSubscribers) return;
        setImmediate(() => app.warnIfFails(() => saveCaches({ wasReady })));
      },
      onReleased: () => saveCaches({ wasReady }),
    };
  },
};

function saveCaches(message: CacheMessage): void {
  (Module as { flushCompileCache?(): void }).flushCompileCache?.(); // From Node 22.10.
  cacheChannel.publish(message);
}

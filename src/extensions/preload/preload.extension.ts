import Module from 'node:module';
import type { Extension } from '../../application/extension.js';
import { preloadState } from './preload.state.js';

/** The preload also saves its caches at exit, but not when a signal ends the process. */
export const PRELOAD: Extension = {
  name: 'preload',
  loss: 'the next boot may be slower',
  attach: (app) => ({
    onReady() {
      if (preloadState()) setImmediate(() => app.warnIfFails(saveCaches));
    },
    onReleased: saveCaches,
  }),
};

function saveCaches(): void {
  (Module as { flushCompileCache?(): void }).flushCompileCache?.(); // From Node 22.10.
  preloadState()?.saveResolutions?.();
}

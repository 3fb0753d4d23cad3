import type { Extension } from '../../application/extension.js';
import { isPreloaded, saveCaches } from './boot.caches.js';

/** The preload also saves its caches at exit, but not when a signal ends the process. */
export const PRELOAD: Extension = {
  name: 'preload',
  loss: 'the next boot may be slower',
  attach: (app) => ({
    onReady() {
      if (isPreloaded()) setImmediate(() => app.contain(saveCaches));
    },
    onReleased: saveCaches,
  }),
};

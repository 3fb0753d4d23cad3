import { channel } from 'node:diagnostics_channel';

/**
 * Tells the preload and `runBundle`, which are bundled apart, that it is time to save their caches.
 * It is not public. A subscriber must not throw, because Node would make that an uncaught exception.
 */
export const cacheChannel = channel('nestjs-startup:save-caches');

/** What `cacheChannel` carries. */
export interface CacheMessage {
  /** Whether the app has been ready, so that all the code of its boot has run. */
  readonly wasReady: boolean;
}

// The preload: node --import nestjs-startup/register, or --require.
import { isMainThread } from 'node:worker_threads';
import { enableCompileCache, setCacheSaver } from '../../extensions/preload/boot.caches.js';
import { recordLoading } from './load.recorder.js';
import { enableResolutionCache } from './resolution/index.js';

enableCompileCache();

const wantsReport =
  process.argv.some((it) => it.startsWith('--startup.report=')) ||
  Boolean(process.env.STARTUP_REPORT);

if (isMainThread) {
  const save = enableResolutionCache();
  if (save) process.on('exit', save);
  setCacheSaver(() => save?.());
  if (wantsReport) recordLoading();
}

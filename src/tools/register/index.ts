// The preload: node --import nestjs-startup/register, or --require.
import Module from 'node:module';
import { isMainThread } from 'node:worker_threads';
import { cacheChannel } from '../../extensions/preload/cache.channel.js';
import { PRELOAD_KEY, type PreloadState } from '../../extensions/preload/preload.state.js';
import { recordLoading } from './load.recorder.js';
import { enableResolutionCache } from './resolution/index.js';

// From Node 22.8. It obeys Node's own variables, and a folder that cannot be written is no error.
(Module as { enableCompileCache?(): unknown }).enableCompileCache?.();

const wantsReport =
  process.argv.some((it) => it.startsWith('--startup.report=')) ||
  Boolean(process.env.STARTUP_REPORT);

if (isMainThread) {
  const saveResolutions = enableResolutionCache();
  if (saveResolutions) process.on('exit', saveResolutions);
  // It subscribes in any case, so that an app flushes Node's compile cache at ready.
  cacheChannel.subscribe(() => saveResolutions?.());
  const state: PreloadState = {};
  Object.defineProperty(globalThis, Symbol.for(PRELOAD_KEY), { value: state, configurable: true });
  if (wantsReport) recordLoading(state);
}

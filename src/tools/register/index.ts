// The preload: node --import nestjs-startup/register, or --require.
import Module from 'node:module';
import { isMainThread } from 'node:worker_threads';
import { PRELOAD_KEY, type PreloadState } from '../../extensions/preload/preload.state.js';
import { recordLoading } from './load.recorder.js';
import { enableResolutionCache } from './resolution/index.js';

// From Node 22.8. It obeys Node's own variables, and a folder that cannot be written is no error.
(Module as { enableCompileCache?(): unknown }).enableCompileCache?.();

const wantsReport =
  process.argv.some((it) => it.startsWith('--startup.report=')) ||
  Boolean(process.env.STARTUP_REPORT);

if (isMainThread) {
  const save = enableResolutionCache();
  if (save) process.on('exit', save);
  const state: PreloadState = { saveResolutions: save };
  Object.defineProperty(globalThis, Symbol.for(PRELOAD_KEY), { value: state, configurable: true });
  if (wantsReport) recordLoading(state);
}

// The preload: node --import nestjs-startup/register, or --require.
import { isMainThread } from 'node:worker_threads';
import { enableCompileCache } from '../loading/compile.cache.js';
import { recordLoading } from './load.recorder.js';

enableCompileCache();

const wantsReport =
  process.argv.some((it) => it.startsWith('--startup.report=')) ||
  Boolean(process.env.STARTUP_REPORT);

if (wantsReport && isMainThread) recordLoading();

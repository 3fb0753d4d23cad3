// For `node --import`: makes a program, and the built package, load Nest 11.
import { register } from 'node:module';
import { isMainThread } from 'node:worker_threads';

if (isMainThread) register(import.meta.url);

const parentURL = new URL('../nest11/package.json', import.meta.url).href;

export function resolve(specifier, context, next) {
  const isNest = /^(@nestjs\/|nestjs-pino)/.test(specifier);
  return next(specifier, isNest ? { ...context, parentURL } : context);
}

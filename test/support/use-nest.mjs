// For `node --import`: makes a program, and the built package, load the Nest in the folder
// that `?home=` names. Default: test/nest11.
import { register } from 'node:module';
import { isMainThread } from 'node:worker_threads';

if (isMainThread) register(import.meta.url);

const home = new URL(import.meta.url).searchParams.get('home') ?? 'test/nest11';
const parentURL = new URL(`../../${home}/package.json`, import.meta.url).href;

export function resolve(specifier, context, next) {
  const isNest = /^(@nestjs\/|nestjs-pino)/.test(specifier);
  return next(specifier, isNest ? { ...context, parentURL } : context);
}

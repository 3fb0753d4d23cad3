// For `node --import`: plays a Nest in which the name that `?name=` gives has been changed.
import { readFileSync } from 'node:fs';
import Module, { register } from 'node:module';
import { isMainThread } from 'node:worker_threads';

const name = new URL(import.meta.url).searchParams.get('name');
const isNest = (path) => /@nestjs\/(core|common|websockets|microservices)\//.test(path);
const renamed = (source) =>
  source.replaceAll(new RegExp(`(?<![-/])\\b${name}\\b(?![-.](js|explorer))`, 'g'), `${name}V2`);

if (isMainThread) {
  register(import.meta.url);
  const compile = Module.prototype._compile;
  Module.prototype._compile = function (source, path, ...rest) {
    return compile.call(this, isNest(path) ? renamed(source) : source, path, ...rest);
  };
}

export async function load(url, context, next) {
  const loaded = await next(url, context);
  if (!isNest(url) || loaded.format !== 'module') return loaded;
  return { ...loaded, source: renamed(readFileSync(new URL(url), 'utf8')) };
}

// Runs on Node's thread for module hooks, where Node has no in-thread ones.
import type { InitializeHook, LoadHook, ResolveHook } from 'node:module';
import type { MessagePort } from 'node:worker_threads';
import {
  now,
  packageOf,
  SHARED,
  withEndMark,
  type ImportEvent,
  type LoadEvent,
} from './load.events.js';

let port: MessagePort | undefined;

export const initialize: InitializeHook<MessagePort> = (given) => {
  port = given;
};

export const resolve: ResolveHook = async (specifier, context, next) => {
  const { parentURL: importer } = context;
  const resolved = await next(specifier, context);
  if (importer && /^[@\w]/.test(specifier))
    port?.postMessage({ at: now(), file: resolved.url, importer } satisfies ImportEvent);
  return resolved;
};

export const load: LoadHook = async (url, context, next) => {
  if (!url.startsWith('file:')) return next(url, context);
  const loaded = withEndMark(url, await next(url, context));
  const name = packageOf(url);
  port?.postMessage({ at: now(), before: name, after: SHARED } satisfies LoadEvent);
  return loaded;
};

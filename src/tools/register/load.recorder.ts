import Module, { type LoadFnOutput } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import type { PreloadState } from '../../extensions/preload/preload.state.js';
import { patch } from '../../engine/patch.js';
import {
  chainsOf,
  importersOf,
  now,
  OWN_FILES,
  packageOf,
  timesOf,
  withEndMark,
  type ImportEvent,
  type LoadEvent,
} from './load.events.js';

type Load = (
  url: string,
  context: unknown,
  next: (url: string, context: unknown) => LoadFnOutput,
) => LoadFnOutput;

type Resolve = (
  specifier: string,
  context: { parentURL?: string },
  next: (specifier: string, context: unknown) => { url: string },
) => { url: string };

/** From Node 22.15. */
const { registerHooks } = Module as {
  registerHooks?: (hooks: { load: Load; resolve: Resolve }) => { deregister(): void };
};

/** Notes which package is loading at each moment, until the first app takes the times. */
export function recordLoading(state: PreloadState): void {
  const events: LoadEvent[] = [{ at: now(), after: 'nestjs-startup' }];
  const imports: ImportEvent[] = [];
  const onImport = (event: ImportEvent): void => void imports.push(event);
  const requiring: string[] = [];
  const leave = (name: string): void =>
    void events.push({ at: now(), before: name, after: requiring.at(-1) ?? OWN_FILES });
  const stops = [followCommonJs(events, requiring, leave, onImport), followEsm(events, onImport)];
  events.push({ at: now(), after: OWN_FILES });
  state.recorder = {
    evaluated: leave,
    finish(untilMs) {
      state.recorder = undefined;
      for (const stop of stops) stop();
      const chains = chainsOf(imports.sort((a, b) => a.at - b.at));
      const importers = importersOf([...imports, ...repeatedRequires()]);
      return timesOf(events, now() - performance.now() + untilMs).map((it) => ({
        ...it,
        ...(chains.has(it.name) && { importedBy: chains.get(it.name) }),
        ...(importers.has(it.name) && { importers: importers.get(it.name) }),
      }));
    },
  };
}

/** A file is loaded once, but Node notes it as a child of each file that requires it. */
function repeatedRequires(): ImportEvent[] {
  const { _cache: loaded } = Module as unknown as { _cache: Record<string, Module> };
  return Object.entries(loaded).flatMap(([importer, { children }]) =>
    // Some tools put plain objects there.
    (children ?? []).map(({ filename }) => ({ at: 0, file: filename, importer })),
  );
}

function followCommonJs(
  events: LoadEvent[],
  requiring: string[],
  leave: (name: string) => void,
  onImport: (event: ImportEvent) => void,
): () => void {
  const prototype = Module.prototype as unknown as {
    load: (
      this: { parent?: { filename?: string } | null },
      file: string,
      ...rest: unknown[]
    ) => unknown;
  };
  let isOn = true;
  patch(
    prototype,
    'load',
    (load) =>
      function (file, ...rest) {
        if (!isOn) return load.call(this, file, ...rest);
        const name = packageOf(file);
        const importer = this.parent?.filename;
        if (importer) onImport({ at: now(), file, importer });
        events.push({ at: now(), after: name });
        requiring.push(name);
        try {
          return load.call(this, file, ...rest);
        } finally {
          requiring.pop();
          leave(name);
        }
      },
  );
  // Left in place, because another preload may have wrapped it since.
  return () => (isOn = false);
}

function followEsm(events: LoadEvent[], onImport: (event: ImportEvent) => void): () => void {
  if (registerHooks && mixesHooks()) {
    const hooks = registerHooks({
      resolve(specifier, context, next) {
        const { parentURL: importer } = context;
        const resolved = next(specifier, context);
        if (importer) onImport({ at: now(), file: resolved.url, importer });
        return resolved;
      },
      load(url, context, next) {
        if (url.startsWith('file:')) events.push({ at: now(), after: packageOf(url) });
        return withEndMark(url, next(url, context));
      },
    });
    return () => hooks.deregister();
  }
  // These hooks run on a thread of their own. Without it, ES modules are not timed by package.
  if (process.permission?.has('worker') === false) return () => {};
  const { port1, port2 } = new MessageChannel();
  const file = pathToFileURL(join(__dirname, '../esm/load-hooks.js'));
  Module.register(file, { data: port2, transferList: [port2] });
  return () => {
    for (let next; (next = receiveMessageOnPort(port1));) {
      const event = next.message as LoadEvent | ImportEvent;
      if ('file' in event) onImport(event);
      else events.push(event);
    }
    port1.close();
  };
}

/** In earlier releases, in-thread hooks break CommonJS files beside the other kind, which tracers use. */
function mixesHooks(): boolean {
  const [major, minor] = process.versions.node.split('.').map(Number);
  return major > 25 || (major === 25 && minor >= 2) || (major === 24 && minor >= 12);
}

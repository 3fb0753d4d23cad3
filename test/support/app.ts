import { Inject, Module, type ModuleMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { StartupModule, StartupService, type StartupOptions } from 'nestjs-startup';
import { readFileSync } from 'node:fs';
import { onCleanup } from './cleanup.js';
import { aborted, rejection, settle, watch } from './gates.js';

export const nestMajor: number = globalThis['NEST_MAJOR'];

export const nestVersion: string = JSON.parse(
  readFileSync(`${globalThis['NEST_HOME'] || '.'}/node_modules/@nestjs/core/package.json`, 'utf8'),
).version;

export function recordingLogger() {
  const logs: string[] = [];
  const level =
    (name: string) =>
    (message: unknown, ...rest: unknown[]) => {
      if (rest.at(-1) === 'Startup') logs.push(`${name}: ${String(message)}`);
    };
  return { logs, logger: { log: level('log'), warn: level('warn'), error: level('error') } };
}

type Contents = ModuleMetadata | NonNullable<ModuleMetadata['providers']>;

export function builderOf(contents: Contents, options: StartupOptions = {}) {
  const metadata = Array.isArray(contents) ? { providers: contents } : contents;
  const { shutdown = {} } = options;
  const isPlain = shutdown?.constructor === Object;
  const lane = globalThis['AWAIT_CALLS'] &&
    isPlain && { shutdown: { awaitCalls: true, ...shutdown } };
  const imports = [
    StartupModule.forRoot({ args: [], ...options, ...lane }),
    ...(metadata.imports ?? []),
  ];
  return Test.createTestingModule({ ...metadata, imports });
}

export async function appOf(builder: ReturnType<typeof builderOf>, adapter?, nestOptions = {}) {
  const { logs, logger } = recordingLogger();
  const module = await builder.setLogger(logger).compile();
  const app = adapter
    ? module.createNestApplication(adapter, nestOptions)
    : module.createNestApplication(nestOptions);
  onCleanup(() => app.close());
  return { app, module, logs, startup: module.get(StartupService) };
}

/** An HTTP app that is not initialised yet. It is closed after the test. */
export function create(contents: Contents, options?: StartupOptions, adapter?, nestOptions?) {
  return appOf(builderOf(contents, options), adapter, nestOptions);
}

export async function start(contents: Contents, options?: StartupOptions) {
  const created = await create(contents, options);
  await created.app.init();
  return created;
}

export function failure(contents: Contents, options?: StartupOptions) {
  return rejection(start(contents, options));
}

export async function listen(contents: Contents, options?: StartupOptions, adapter?, nestOptions?) {
  const created = await create(contents, options, adapter, nestOptions);
  await created.app.listen(0, '127.0.0.1');
  const { port } = created.app.getHttpServer().address();
  return { ...created, port: port as number, url: `http://127.0.0.1:${port}` };
}

/** A provider class for graphs that are built from data. `decorators` is by method, '' for the class. */
export function providerOf(
  name: string,
  injects: any[],
  methods: Record<string, (...args: any[]) => unknown>,
  decorators: Record<string, any> = {},
): any {
  const type = { [name]: class {} }[name];
  Object.assign(type.prototype, methods);
  injects.forEach((token, index) => Inject(token)(type, undefined, index));
  for (const [key, decorate] of Object.entries(decorators)) {
    if (key === '') decorate(type);
    else decorate(type.prototype, key, Object.getOwnPropertyDescriptor(type.prototype, key));
  }
  return type;
}

export function moduleOf(metadata: ModuleMetadata, name = 'AModule'): any {
  const type = { [name]: class {} }[name];
  Module(metadata)(type);
  return type;
}

export const problemsIn = (logs: string[]) => logs.filter((line) => !line.startsWith('log'));

/** Calls `close()`, and waits until the drain has got as far as it can without the test. */
export async function beginDrain(app) {
  const { signal } = app.get(StartupService);
  const closing = watch(app.close());
  await aborted(signal);
  await settle();
  return closing;
}

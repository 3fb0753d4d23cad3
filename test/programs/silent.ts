// A newcomer's mistakes. The argument chooses one, and MODE=launcher runs it under the launcher.
import { Controller, forwardRef, Get, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  ApplicationRunner,
  Profile,
  StartupApplication,
  StartupModule,
  StartupService,
} from 'nestjs-startup';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { say } from './say.js';

const { MODE, BUSY } = process.env;
if (BUSY) setInterval(() => {}, 1000);

function rootOf({ imports = [StartupModule.forRoot()], ...rest }: any) {
  @Module({ imports, ...rest })
  class AppModule {}
  return AppModule;
}

async function serve(metadata) {
  const root = rootOf(metadata);
  const app =
    MODE === 'launcher'
      ? await StartupApplication.run(root, { port: 0, host: '127.0.0.1' })
      : (await NestFactory.create(root)).enableShutdownHooks();
  if (MODE !== 'launcher') await app.listen(0, '127.0.0.1');
  say(await app.getUrl());
}

@Profile('prod')
class Migrator {
  @ApplicationRunner() migrate() {}
}

@Controller()
class Api {
  constructor(private readonly startup: StartupService) {}
  @Get() async get() {
    const released = once(process, 'SIGWINCH');
    say('handling');
    await once(this.startup.signal, 'abort');
    say('draining');
    await released;
  }
}

function transientCycle() {
  class Alpha {}
  class Beta {}
  class Gamma {}
  const needs = (type, other, scope?) => (
    Inject(other)(type, undefined, 0),
    Injectable({ scope })(type),
    type
  );
  const later = forwardRef(() => Beta);
  return [
    needs(Gamma, later),
    needs(Alpha, later, Scope.TRANSIENT),
    needs(Beta, Alpha, Scope.TRANSIENT),
  ];
}

async function blockAfterAwait() {
  await setImmediate();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5100);
}

const leaky = {
  provide: 'CLIENT',
  useFactory: () => ({ server: createServer().listen(0, '127.0.0.1') }),
};
const broken = {
  provide: 'BROKEN',
  inject: ['CLIENT'],
  useFactory: () => Promise.reject(new Error('bad')),
};

async function closeTwice(providers: any[]) {
  for (const _ of [1, 2])
    await (await NestFactory.createApplicationContext(rootOf({ providers }))).close();
}

const never = () => new Promise<never>(() => {});

const launch = (options: any, providers: any[] = []) =>
  StartupApplication.run(rootOf({ providers }), { web: false, ...options });

const MISTAKES = {
  'pending listener': () => launch({ listeners: [never] }),
  'pending banner': () => launch({ banner: never }),
  'pending configure': () => launch({ configure: never }),
  'pending exit code': () => launch({}, [{ provide: 'Job', useValue: { getExitCode: never } }]),
  'forgotten import': () => serve({ imports: [], providers: [Migrator] }),
  profile: () => serve({ providers: [Migrator] }),
  busy: () => serve({ controllers: [Api] }),
  'pending import': () => serve({ imports: [StartupModule.forRoot(), new Promise(() => {})] }),
  'transient cycle': () => serve({ providers: transientCycle() }),
  'blocking factory': () =>
    serve({
      providers: [
        { provide: 'MODEL', useFactory: blockAfterAwait },
        { provide: 'USER', inject: ['MODEL'], useFactory: async () => {} },
      ],
    }),
  unresolved: () => serve({ providers: [broken] }),
  leak: () => closeTwice([leaky]),
  closure: async () => {
    const listen = () => createServer().listen(0, '127.0.0.1');
    await once(listen(), 'listening'); // From before the app, so not the app's.
    const useFactory = () => once(listen(), 'listening');
    await (
      await NestFactory.createApplicationContext(
        rootOf({ providers: [{ provide: 'CLIENT', useFactory }] }),
      )
    ).close();
  },
  'closure, beside another app': async () => {
    await NestFactory.createApplicationContext(rootOf({}));
    const useFactory = () => once(createServer().listen(0, '127.0.0.1'), 'listening');
    const providers = [leaky, { provide: 'HIDDEN', useFactory }];
    await (await NestFactory.createApplicationContext(rootOf({ providers }))).close();
  },
  'stray timer': () =>
    closeTwice([{ provide: 'CLIENT', useFactory: () => (setInterval(() => {}, 1000), {}) }]),
  'failed compile': () =>
    Test.createTestingModule({ imports: [rootOf({ providers: [leaky, broken] })] })
      .compile()
      .catch(() => {}),
};
void MISTAKES[process.argv[2]]();

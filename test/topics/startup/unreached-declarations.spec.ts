// Declarations and results that will not run, and what the log says of each.
import { expect, test } from '@jest/globals';
import { Inject, Injectable, Scope } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import {
  ApplicationEventPublisher,
  ApplicationRunner,
  BackgroundService,
  EventListener,
  PostConstruct,
  PreDestroy,
  Profile,
  SmartLifecycle,
} from 'nestjs-startup';
import { MemoryCoordinator } from 'nestjs-startup/testing';
import { connectable, of } from 'rxjs';
import { moduleOf, problemsIn, providerOf, start } from '../../support/app.js';
import { settle } from '../../support/gates.js';

const connecting = (name: string, injects: any[] = []) =>
  providerOf(name, injects, { connect() {} }, { connect: PostConstruct() });

test("a module that Nest's LazyModuleLoader loads gets a warning, and one that load() loads gets none", async () => {
  const { app, startup, logs } = await start([connecting('Db')]);
  const loader = app.get(LazyModuleLoader);
  await Promise.all([
    startup.load(() => moduleOf({ providers: [connecting('Search')] }, 'SearchModule')),
    loader.load(() => moduleOf({ providers: [connecting('Reports')] }, 'ReportsModule')),
    loader.load(() => moduleOf({ providers: [class Plain {}] }, 'PlainModule')),
  ]);
  await settle();
  expect(problemsIn(logs)).toEqual([
    expect.stringMatching(
      /@PostConstruct on Reports.connect will not run: .*StartupService.load\(\)/,
    ),
  ]);
});

test('a method that was copied from a mixin gets a warning, unless it is declared again', async () => {
  class Closable {
    @PreDestroy() close() {}
  }
  const mix = (type) => {
    const descriptor = Object.getOwnPropertyDescriptor(Closable.prototype, 'close')!;
    Object.defineProperty(type.prototype, 'close', descriptor);
    return type;
  };
  const Declared = mix(class Declared {});
  PreDestroy()(Declared.prototype, 'close', {});
  class Unrelated {
    close() {}
  }
  const { logs } = await start([
    mix(class Mailer {}),
    Declared,
    Unrelated,
    class Child extends Closable {},
  ]);
  expect(problemsIn(logs)).toEqual([
    expect.stringMatching(/@PreDestroy on Mailer.close will not run: the method was copied/),
  ]);
});

test('a transient provider that only request-scoped ones inject gets one warning', async () => {
  const [Audit, Shared, Unused, Off] = ['Audit', 'Shared', 'Unused', 'Off'].map((it) =>
    connecting(it),
  );
  for (const it of [Audit, Shared, Unused, Off]) Injectable({ scope: Scope.TRANSIENT })(it);
  Profile('never')(Off);
  const handlers = ['Orders', 'Refunds'].map((it) => providerOf(it, [Audit, Shared, Off], {}));
  for (const it of handlers) Injectable({ scope: Scope.REQUEST })(it);
  const { logs } = await start([
    Audit,
    Shared,
    Unused,
    Off,
    ...handlers,
    providerOf('Jobs', [Shared], {}),
  ]);
  expect(problemsIn(logs)).toEqual([
    expect.stringMatching(/@PostConstruct on Audit.connect will not run: .* only for Orders/),
  ]);
});

test('an Observable that an async callback returns gets one warning, whatever the callback', async () => {
  class Sold {}
  @SmartLifecycle()
  class Work {
    @Inject(ApplicationEventPublisher) publisher: ApplicationEventPublisher;
    @PostConstruct() async init() {
      return of(1);
    }
    @ApplicationRunner({ once: 'seed' }) async seed() {
      return of(1);
    }
    @EventListener(Sold) async hear() {
      return of(1);
    }
    @EventListener(Sold, { background: true }) async index() {
      return of(1);
    }
    async start() {
      return connectable(of(1));
    }
    async stop() {
      return of(1);
    }
  }
  const Poller = providerOf('Poller', [], { run: async () => of(1) }, { '': BackgroundService() });
  const { app, logs } = await start([Work, Poller], { coordinator: new MemoryCoordinator() });
  for (const _ of [1, 2]) await app.get(Work).publisher.publishEvent(new Sold());
  await app.close();
  const named = logs.flatMap((it) => /^warn: (\S+) is async and has returned/.exec(it)?.[1] ?? []);
  expect(named.sort()).toEqual([
    'Poller.run',
    'Work.hear',
    'Work.index',
    'Work.init',
    'Work.seed',
    'Work.stop',
  ]);
});

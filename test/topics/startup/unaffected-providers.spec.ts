import { expect, test } from '@jest/globals';
import { Controller, Global, Injectable, Module, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { PostConstruct, StartupModule } from 'nestjs-startup';
import { createRequire } from 'node:module';
import { Observable } from 'rxjs';
import { moduleOf, nestMajor, nestVersion, providerOf, start } from '../../support/app.js';
import { settle } from '../../support/gates.js';
import { HOOKS } from '../../support/hooks.js';

async function cycle(metadata, withModule: boolean) {
  const imports = [...(withModule ? [StartupModule.forRoot()] : []), ...(metadata.imports ?? [])];
  const app = await NestFactory.create(moduleOf({ ...metadata, imports }), {
    logger: false,
    abortOnError: false,
  });
  await app.init();
  await (app as any).close('SIGTERM');
  return app;
}

test('the tests run on the Nest that they claim', () => {
  const { version } = createRequire(import.meta.url)('@nestjs/core/package.json');
  expect([Number.parseInt(version), version]).toEqual([nestMajor, nestVersion]);
});

test("Nest's hooks are called in the order of an app without the module", async () => {
  const trace = async (withModule: boolean) => {
    const log: string[] = [];
    const hooks = (name: string) =>
      Object.fromEntries(
        HOOKS.map((hook) => [
          hook,
          async (...args) => {
            log.push(`${hook} ${name} ${args.join()}`);
            await settle();
            log.push(`${hook} ends`);
          },
        ]),
      );
    const named = (name: string, injects: any[] = []) => providerOf(name, injects, hooks(name));
    const module = (name: string, metadata) => {
      const type = named(name);
      Module(metadata)(type);
      return type;
    };
    const plain = providerOf('Plain', [], {});
    const transient = {
      provide: 'transient',
      useClass: named('Transient'),
      scope: Scope.TRANSIENT,
    };
    const controller = providerOf('Controller', [plain], hooks('Controller'), { '': Controller() });
    const global = module('Global', { providers: [named('InGlobal')] });
    Global()(global);
    const deep = module('Deep', { providers: [named('InDeep')] });
    const feature = module('Feature', {
      imports: [deep],
      controllers: [controller],
      providers: [plain, transient, providerOf('UsesTransient', ['transient'], {})],
    });
    await cycle(
      { imports: [feature, global, module('Sibling', {})], providers: [named('Root')] },
      withModule,
    );
    return log;
  };
  const bare = await trace(false);
  expect(bare).toHaveLength(HOOKS.length * 9 * 2);
  expect(await trace(true)).toEqual(bare);
});

test('odd values are neither changed nor asked anything that Nest does not ask', async () => {
  const trace = async (withModule: boolean) => {
    const touched = new Set<string>();
    const known = (key) => key === 'then' || HOOKS.includes(key) || typeof key === 'symbol';
    const values = {
      catchAll: new Proxy(
        {},
        {
          get: (_, key) =>
            key === 'then' ? undefined : () => void touched.add(`call ${String(key)}`),
        },
      ),
      strict: new Proxy(
        {},
        {
          get: (_, key) => {
            if (!known(key)) touched.add(`get ${String(key)}`);
          },
          has: () => {
            throw new Error('has');
          },
          getOwnPropertyDescriptor: () => {
            throw new Error('getOwnPropertyDescriptor');
          },
          set: () => {
            throw new Error('set');
          },
        },
      ),
      frozen: Object.freeze({ onModuleInit: () => touched.add('frozen hook') }),
      getters: {
        get afterPropertiesSet() {
          return touched.add('getter');
        },
        get setWebContext() {
          return touched.add('getter');
        },
      },
      observable: { onModuleInit: () => new Observable(() => void touched.add('subscribed')) },
      bare: Object.create(null),
      aClass: class {
        afterPropertiesSet() {
          touched.add('class');
        }
      },
      zero: 0,
      empty: '',
      no: false,
      nothing: null,
      big: 1n,
      symbol: Symbol('value'),
    };
    const providers = Object.entries(values).map(([provide, value]) => ({
      provide,
      useFactory: () => value,
    }));
    const hookBefore = values.observable.onModuleInit;
    await cycle({ providers }, withModule);
    expect(values.observable.onModuleInit).toBe(hookBefore);
    return [...touched].sort();
  };
  expect(await trace(true)).toEqual(await trace(false));
});

test('a frozen provider with a Nest hook still waits for its dependency', async () => {
  const log: string[] = [];
  class Db {
    @PostConstruct() async connect() {
      await settle();
      log.push('db');
    }
  }
  const useFactory = () => Object.freeze({ onModuleInit: () => log.push('frozen') });
  await start([{ provide: 'frozen', inject: [Db], useFactory }, Db]);
  expect(log).toEqual(['db', 'frozen']);
});

test('request-scoped providers that declare nothing are left alone', async () => {
  let calls = 0;
  @Injectable({ scope: Scope.REQUEST })
  class PerRequest {
    afterPropertiesSet() {
      calls++;
    }
  }
  @Injectable({ scope: Scope.TRANSIENT })
  class NeverInjected {
    @PostConstruct() init() {
      calls++;
    }
  }
  await start([PerRequest, NeverInjected]);
  expect(calls).toBe(0);
});

test('an app without the module gets no overrides and no callbacks', async () => {
  await start([]);
  let calls = 0;
  class Decorated {
    @PostConstruct() init() {
      calls++;
    }
  }
  const app = await NestFactory.createApplicationContext(moduleOf({ providers: [Decorated] }), {
    logger: false,
  });
  const own = Object.getOwnPropertyNames(app);
  await app.close();
  expect([calls, own.includes('close')]).toEqual([0, false]);
});

import { expect, test } from '@jest/globals';
import { Controller, Get, Injectable } from '@nestjs/common';
import { ClientsModule, Transport } from '@nestjs/microservices';
import { Interval, ScheduleModule } from '@nestjs/schedule';
import { TerminusModule } from '@nestjs/terminus';
import { Test } from '@nestjs/testing';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { ApplicationRunner, PreDestroy, StartupModule, StartupService } from 'nestjs-startup';
import { findLeaks, overrideStartup } from 'nestjs-startup/testing';
import { appOf, builderOf, create, failure, problemsIn, start } from '../../support/app.js';
import { rejection } from '../../support/gates.js';
import { recordPatches } from '../../support/patches.js';

const tcp = { transport: Transport.TCP as const, options: { host: '127.0.0.1', port: 0 } };

/** Starts, asks and closes an app that has every library which needs no server. */
async function runApp(options) {
  const log: string[] = [];
  @Controller()
  class Api {
    @Get() get() {
      return 'answered';
    }
    @ApplicationRunner() run() {
      log.push('ran');
    }
    @Interval(60_000) tick() {}
    @PreDestroy() destroy() {
      log.push('destroyed');
    }
  }
  @WebSocketGateway()
  class Chat {
    @SubscribeMessage('say') say() {}
  }
  const imports = [ScheduleModule.forRoot(), ClientsModule.register([{ name: 'BUS', ...tcp }])];
  // That option wraps the classes of all providers, whatever integrations are on.
  const shutdown = { awaitCalls: false };
  const { app, logs } = await create(
    { imports, controllers: [Api], providers: [Chat] },
    { ...options, shutdown },
  );
  app.connectMicroservice(tcp);
  await app.startAllMicroservices();
  await app.listen(0, '127.0.0.1');
  const response = await fetch(await app.getUrl(), { headers: { connection: 'close' } });
  log.push(await response.text());
  await app.close();
  expect(log).toEqual(['ran', 'answered', 'destroyed']);
  return problemsIn(logs);
}

// The libraries that need a server are in test/suites/services/switched-off.broker-spec.ts.
const PATCHES = {
  http: /^(Server\.(close|emit)|Router|ExternalContextCreator|NestApplication\.routesResolver|ExpressAdapter\.close)/,
  gateways: /^(WebSocketsController|SocketModule|NestApplication\.socketModule|IoAdapter)/,
  microservices: /^ServerTCP\./,
  clients: /^(ClientTCP|MicroservicesModule)\./,
  schedule: /^ScheduleExplorer\./,
};

test.each(Object.keys(PATCHES))('%s patches its library only while it is on', async (name) => {
  const patches = recordPatches();
  const patchedWith = async (integrations) => {
    patches.length = 0;
    expect(await runApp({ integrations })).toEqual([]);
    return Object.keys(PATCHES).filter((it) => patches.some((patch) => PATCHES[it].test(patch)));
  };
  expect(await patchedWith({ only: [name] })).toEqual([name]);
  expect(await patchedWith({ except: [name] })).toEqual(
    Object.keys(PATCHES).filter((it) => it !== name),
  );
});

test('with none on, only the patches of the core remain', async () => {
  const patches = recordPatches();
  await runApp({ integrations: { only: [] } });
  const core =
    /^(Nest(Application|ApplicationContext|Microservice)\.(?!routesResolver|socketModule)|TestingModule\.|\w*(Injector|InstanceLoader|Scanner)\.|ExpressAdapter\.listen$)/;
  expect(patches.filter((it) => !core.test(it))).toEqual([]);
  expect(patches).toContain('NestApplication.listen');
});

test("Terminus's delay is moved before the drain only while terminus is on", async () => {
  const orderWith = async (integrations) => {
    const imports = [TerminusModule.forRoot({ gracefulShutdownTimeoutMs: 1 })];
    @Injectable()
    class Database {
      @PreDestroy() close() {}
    }
    const { app, startup } = await start({ imports, providers: [Database] }, { integrations });
    await (app as any).close('SIGTERM');
    const names = startup.report().tasks.map((it) => it.name);
    const delay = names.findIndex((it) => /beforeApplicationShutdown/.test(it));
    return delay >= 0 && delay < names.indexOf('Database.close') ? 'before' : 'as in Nest';
  };
  expect(await orderWith({ only: ['terminus'] })).toBe('before');
  expect(await orderWith({ except: ['terminus'] })).toBe('as in Nest');
});

test('findLeaks says that leaks is off, and a test can switch it on', async () => {
  const off = { integrations: { only: [] } };
  const { app } = await start([], off);
  await app.close();
  expect((await rejection(findLeaks(app))).message).toMatch(/"leaks" is switched off.*\n?.*allow/);

  const on = await appOf(overrideStartup(builderOf([], off), { integrations: { except: [] } }));
  await on.app.close();
  expect(await findLeaks(on.app)).toEqual([]);
});

test('intake: false warns once for each library in use whose integration is off', async () => {
  const warnedOf = async (options) =>
    (await runApp(options)).map((it) => /the integration "(\w+)" is switched off/.exec(it)?.[1]);
  expect(await warnedOf({ intake: false, integrations: { only: ['http'] } })).toEqual([
    'microservices',
    'schedule',
  ]);
  expect(await warnedOf({ intake: false, integrations: { except: ['bullmq'] } })).toEqual([]);
  expect(await warnedOf({ holdIntake: true, integrations: { only: ['http'] } })).toEqual([]);
});

test('forRootAsync() takes the option beside its factory, and refuses it from the factory', async () => {
  const compile = (options) =>
    Test.createTestingModule({
      imports: [StartupModule.forRootAsync(options), ScheduleModule.forRoot()],
    }).compile();
  const integrations = { except: ['schedule'] };
  const patches = recordPatches();
  const module = await compile({ integrations, useFactory: () => ({ args: [] }) });
  await module.init();
  expect(module.get(StartupService).report().tasks).not.toEqual([]);
  await module.close();
  expect(patches.filter((it) => PATCHES.schedule.test(it))).toEqual([]);
  await expect(compile({ useFactory: () => ({ integrations }) })).rejects.toMatchObject({
    code: 'INVALID_OPTION',
    message: expect.stringContaining('put it beside the factory'),
  });
});

test.each([
  [{ except: ['shedule'] }, /"integrations\.except\[0]" cannot be .shedule.[^]*'schedule'/],
  [{ only: 'http' }, /"integrations\.only" cannot be[^]*an array/],
  [{ only: [], except: [] }, /cannot have both/],
  [{ http: false }, /Unknown option "integrations\.http"[^]*only, except/],
  [['http'], /"integrations" cannot be/],
])('%j is refused', async (integrations: any, message) => {
  expect(await failure([], { integrations })).toMatchObject({
    code: 'INVALID_OPTION',
    message: expect.stringMatching(message),
  });
});

import { expect, test } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { HealthCheck, HealthCheckService, TerminusModule } from '@nestjs/terminus';
import {
  ApplicationAvailability,
  ApplicationReadyEvent,
  ApplicationRunner,
  AvailabilityChangeEvent,
  EventListener,
  LivenessState,
  PostConstruct,
  ReadinessState,
  StartupHealthIndicator,
} from 'nestjs-startup';
import request from 'supertest';
import {
  builderOf,
  create,
  failure,
  providerOf,
  recordingLogger,
  start,
} from '../../support/app.js';
import { gate, rejection } from '../../support/gates.js';
import { adapters, freePort, isListening, takenPort } from '../../support/network.js';

const statuses = (url: string, paths = ['/livez', '/readyz', '/startupz']) =>
  Promise.all(
    paths.map(
      async (path) => (await fetch(url + path, { headers: { connection: 'close' } })).status,
    ),
  );

test('each change, and only a change, is published; shutdown has the last word', async () => {
  const states: string[] = [];
  class Listener {
    @EventListener(AvailabilityChangeEvent) hear({ state }) {
      states.push(state);
    }
  }
  const { app } = await start([Listener]);
  const availability = app.get(ApplicationAvailability);
  availability.setLivenessState(LivenessState.CORRECT);
  availability.setLivenessState(LivenessState.BROKEN);
  expect(() => availability.setReadinessState('UP' as any)).toThrow('ACCEPTING_TRAFFIC');
  const closing = app.close();
  availability.setReadinessState(ReadinessState.ACCEPTING_TRAFFIC);
  expect(availability.getReadinessState()).toBe(ReadinessState.REFUSING_TRAFFIC);
  await closing;
  expect(states).toEqual(['ACCEPTING_TRAFFIC', 'BROKEN', 'REFUSING_TRAFFIC']);
});

test.each(adapters)(
  "probes on the app's port come ahead of guards and the prefix, on %s",
  async (_, adapter) => {
    const { app } = await create(
      [{ provide: APP_GUARD, useValue: { canActivate: () => false } }],
      { probes: true },
      adapter(),
    );
    await app.setGlobalPrefix('api').listen(0, '127.0.0.1');
    const url = await app.getUrl();
    expect(await (await fetch(`${url}/readyz?from=test`)).text()).toBe('{"status":"UP"}');
    expect((await fetch(`${url}/readyz`, { method: 'HEAD' })).status).toBe(200);
    app.get(ApplicationAvailability).setReadinessState(ReadinessState.REFUSING_TRAFFIC);
    expect(await statuses(url)).toEqual([200, 503, 200]);
    app.get(ApplicationAvailability).setLivenessState(LivenessState.BROKEN);
    expect(await statuses(url, ['/livez', '/api/livez', '/constructor'])).toEqual([503, 404, 404]);
  },
);

test("probes answer supertest and Fastify's inject()", async () => {
  await request((await start([], { probes: true })).app.getHttpServer())
    .get('/readyz')
    .expect(200, { status: 'UP' });
  const { app } = await create([], { probes: true }, new FastifyAdapter());
  await app.init();
  expect((await (app as any).inject('/readyz')).json()).toEqual({ status: 'UP' });
});

test('a probe port is open from before initialisation until shutdown ends', async () => {
  const [port, up, down] = [await freePort(), gate(), gate()];
  const Slow = providerOf(
    'Slow',
    [],
    { init: up.pass, onApplicationShutdown: down.pass },
    { init: PostConstruct() },
  );
  const { app } = await create([Slow], { probes: { port, host: '127.0.0.1', startupPath: '/up' } });
  const probe = () => statuses(`http://127.0.0.1:${port}`, ['/livez', '/readyz', '/up', '/other']);
  const starting = app.init();
  await up.reached;
  expect(await probe()).toEqual([200, 503, 503, 404]);
  up.open();
  await starting;
  expect(await probe()).toEqual([200, 200, 200, 404]);
  await request(app.getHttpServer()).get('/livez').expect(404);
  const closing = app.close();
  await down.reached;
  expect(await probe()).toEqual([200, 503, 200, 404]);
  down.open();
  await closing;
  expect(await isListening(port)).toBe(false);
});

test("probes on the app's port, in an app that has none, are a warning", async () => {
  const { logger, logs } = recordingLogger();
  const module = await builderOf([], { probes: true }).setLogger(logger).compile();
  await module.init();
  await module.close();
  expect(logs[0]).toContain('Set "probes.port"');
});

test('a taken probe port fails before anything runs', async () => {
  const { port } = await takenPort();
  let hasRun = false;
  const Db = providerOf('Db', [], { onModuleInit: () => (hasRun = true) });
  const error = await failure([Db], { probes: { port, host: '127.0.0.1' } });
  expect([error.code, hasRun]).toEqual(['PROBES_FAILED', false]);
  expect(error.message).toMatch(new RegExp(`port ${port}[^]*EADDRINUSE[^]*probes.port`));
});

test('a failed start closes the probe port', async () => {
  const port = await freePort();
  const Bad = providerOf('Bad', [], { onModuleInit: () => Promise.reject(new Error('boom')) });
  await rejection(start([Bad], { probes: { port, host: '127.0.0.1' } }));
  expect(await isListening(port)).toBe(false);
});

test('StartupHealthIndicator plugs into Terminus', async () => {
  @Controller('health')
  class Health {
    constructor(
      private readonly health: HealthCheckService,
      private readonly startup: StartupHealthIndicator,
    ) {}
    @Get() @HealthCheck() check() {
      return this.health.check([
        () => this.startup.readiness('ready'),
        () => this.startup.liveness('live'),
      ]);
    }
  }
  const { app } = await start({ imports: [TerminusModule], controllers: [Health] });
  await request(app.getHttpServer()).get('/health').expect(200);
  app.get(ApplicationAvailability).setReadinessState(ReadinessState.REFUSING_TRAFFIC);
  const { body } = await request(app.getHttpServer()).get('/health').expect(503);
  expect(body).toMatchObject({
    info: { live: { status: 'up' } },
    error: { ready: { status: 'down' } },
  });
});

test.each([
  ['a runner gets a warning', ApplicationRunner(), ReadinessState.ACCEPTING_TRAFFIC, 1],
  [
    'a ready listener gets a warning',
    EventListener(ApplicationReadyEvent),
    ReadinessState.ACCEPTING_TRAFFIC,
    1,
  ],
  [
    'a background runner holds',
    ApplicationRunner({ background: true }),
    ReadinessState.REFUSING_TRAFFIC,
    0,
  ],
])('REFUSING_TRAFFIC from %s', async (_, decorator, expected, warnings) => {
  const hold = () => availability.setReadinessState(ReadinessState.REFUSING_TRAFFIC);
  const { app, logs } = await create([providerOf('Warmer', [], { hold }, { hold: decorator })]);
  const availability = app.get(ApplicationAvailability);
  await app.init();
  const said = logs.filter((it) => /^warn: Readiness was set.*background/.test(it));
  expect([availability.getReadinessState(), said.length]).toEqual([expected, warnings]);
});

import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Req } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import session from 'express-session';
import {
  ApplicationEventPublisher,
  EventListener,
  Order,
  provideWebListener,
  RequestHandledEvent,
  WebContext,
  WebListener,
} from 'nestjs-startup';
import { promisify } from 'node:util';
import { firstValueFrom } from 'rxjs';
import request from 'supertest';
import { create, failure, listen, start } from '../../support/app.js';
import { gate, settle, until } from '../../support/gates.js';
import { adapters, rawClient } from '../../support/network.js';

function site() {
  const [log, handled, slow] = [[] as string[], [] as RequestHandledEvent[], gate()];
  @Controller()
  @WebListener()
  class Pages {
    @Get('page') page() {
      log.push('handler');
      return 'page';
    }
    @Get('slow') slow() {
      return slow.pass();
    }
    requestInitialized({ request }) {
      log.push(`in ${request.url}`);
    }
    requestDestroyed() {
      log.push('out');
    }
    @EventListener(RequestHandledEvent) handled(event) {
      handled.push(event);
    }
  }
  return { log, handled, slow, controllers: [Pages] };
}

describe.each(adapters)('on %s', (_, adapter) => {
  test('listeners enclose each request but the probes, and RequestHandledEvent follows', async () => {
    const { log, handled, controllers } = site();
    const { url } = await listen({ controllers }, { probes: true }, adapter());
    for (const path of ['/readyz', '/page?a=1', '/missing']) await (await fetch(url + path)).text();
    await until(() => handled.length === 2);
    expect(log).toEqual(['in /page?a=1', 'handler', 'out', 'in /missing', 'out']);
    expect(handled).toMatchObject([
      { method: 'GET', url: '/page?a=1', statusCode: 200, durationMs: expect.any(Number) },
      { statusCode: 404 },
    ]);
  });

  test('requests that the client aborts get requestDestroyed once each, pipelined or not', async () => {
    const { log, handled, slow, controllers } = site();
    const { app, port } = await listen({ controllers }, {}, adapter());
    const client = await rawClient(port);
    client.socket.write('GET /slow HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(2));
    await until(() => log.length === 2);
    client.socket.destroy();
    await until(() => handled.length === 2);
    slow.open();
    await app.close();
    expect([log, handled[0].statusCode]).toEqual([['in /slow', 'in /slow', 'out', 'out'], 499]);
  });

  test('a listener that throws or rejects is logged and does not fail the request', async () => {
    const broken = provideWebListener({
      requestInitialized: () => {
        throw new Error('in');
      },
      requestDestroyed: () => Promise.reject(new Error('out')),
    });
    const { url, logs } = await listen(
      { controllers: site().controllers, providers: [broken] },
      {},
      adapter(),
    );
    expect(await (await fetch(`${url}/page`)).text()).toBe('page');
    await until(() => logs.includes('error: WebListener.requestDestroyed failed: out'));
    expect(logs).toContain('error: WebListener.requestInitialized failed: in');
  });
});

test("Fastify's inject() reaches the listeners", async () => {
  const { log, controllers } = site();
  const { app } = await create({ controllers }, {}, new FastifyAdapter());
  await app.init();
  await (app as any).inject('/page');
  await settle();
  expect(log).toEqual(['in /page', 'handler', 'out']);
});

test('context listeners go by order, share attributes, and are undone in reverse', async () => {
  const log: unknown[] = [];
  const listener = (order: number) => {
    @WebListener()
    @Order(order)
    class Listener {
      contextInitialized({ context }) {
        if (order === 3) throw new Error('boom');
        log.push([order, context.getAttribute('last')]);
        context.setAttribute('last', order);
      }
      contextDestroyed() {
        log.push(-order);
      }
    }
    return Listener;
  };
  expect((await failure([listener(3), listener(2), listener(1)])).task).toBe(
    'Listener.contextInitialized',
  );
  expect(log).toEqual([[1, undefined], [2, 1], -2, -1]);
});

test('requests are not intercepted until something listens, which may be after ready', async () => {
  const { app, url } = await listen([]);
  expect(Object.hasOwn(app.getHttpServer(), 'emit')).toBe(false);
  const handled = firstValueFrom(app.get(ApplicationEventPublisher).on(RequestHandledEvent));
  await fetch(`${url}/missing`);
  expect((await handled).statusCode).toBe(404);
});

test('attributes can be removed, and have no inherited names', async () => {
  const context = (await start([])).app.get(WebContext);
  context.setAttribute('a', 1);
  context.removeAttribute('a');
  expect([context.getAttribute('a'), context.getAttribute('constructor')]).toEqual([
    undefined,
    undefined,
  ]);
  expect(() => context.trackSessions({} as any)).toThrow('express-session');
});

test('a returning visitor is counted once, and a session that ends is reported', async () => {
  const log: string[] = [];
  const ids: string[] = [];
  const note =
    (change: string) =>
    ({ sessionId }) => {
      if (!ids.includes(sessionId)) ids.push(sessionId);
      log.push(`${change} ${ids.indexOf(sessionId)}`);
    };
  @Controller()
  class Account {
    @Get('visit') visit(@Req() request) {
      request.session.visits = (request.session.visits ?? 0) + 1;
      return `${request.session.visits}`;
    }
    @Get('login') async login(@Req() request) {
      await promisify((done) => request.session.regenerate(done))();
      request.session.user = 1;
    }
    @Get('logout') async logout(@Req() request) {
      await promisify((done) => request.session.destroy(done))();
    }
  }
  const listener = provideWebListener({
    sessionCreated: note('created'),
    sessionDestroyed: note('destroyed'),
  });
  const { app } = await create({ controllers: [Account], providers: [listener] });
  const store = app.get(WebContext).trackSessions(new session.MemoryStore());
  app.use(session({ store, secret: 'test', resave: false, saveUninitialized: false }));
  await app.listen(0, '127.0.0.1');
  const visitor = request.agent(app.getHttpServer());
  await visitor.get('/visit').expect('1');
  await visitor.get('/visit').expect('2');
  await request(app.getHttpServer()).get('/logout');
  await visitor.get('/login');
  await visitor.get('/logout');
  expect(log).toEqual(['created 0', 'destroyed 0', 'created 1', 'destroyed 1']);
});

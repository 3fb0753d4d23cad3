import { describe, expect, jest, test } from '@jest/globals';
import { Controller, Get, Injectable, Post, Body, Res, Sse } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { PreDestroy, SmartLifecycle, StartupService } from 'nestjs-startup';
import dns from 'node:dns';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { NEVER, startWith, takeUntil } from 'rxjs';
import { create, listen } from '../../../support/app.js';
import { onCleanup } from '../../../support/cleanup.js';
import { fakeClock, gate, settle, until, watch } from '../../../support/gates.js';
import { adapters, isListening, rawClient } from '../../../support/network.js';

const pem = readFileSync('test/fixtures/data/localhost.pem');
const tls = { key: pem, cert: pem };

function service() {
  const slow = gate();
  @Injectable()
  @SmartLifecycle()
  class Db {
    state = 'open';
    start() {}
    stop() {
      this.state = 'stopped';
    }
    @PreDestroy() close() {
      this.state = 'closed';
    }
  }
  @Controller()
  class Api {
    constructor(
      private readonly db: Db,
      private readonly startup: StartupService,
    ) {}
    @Get('quick') quick() {
      return `quick ${this.db.state}`;
    }
    @Get('slow') async slow() {
      await slow.pass();
      return `slow ${this.db.state}`;
    }
    @Post('echo') echo(@Body() body) {
      return body;
    }
    @Get('stream') async stream(@Res() reply) {
      const response = reply.raw ?? reply;
      response.write('first ');
      await slow.pass();
      response.end(`last ${this.db.state}`);
    }
    @Sse('events') events() {
      return NEVER.pipe(startWith({ data: 'hello' }), takeUntil(this.startup.closing$));
    }
  }
  return { slow, contents: { controllers: [Api], providers: [Db] } };
}

async function beginClosing(app) {
  const closing = watch(app.close());
  await until(() => !app.getHttpServer().listening);
  return closing;
}

function get(client: typeof http | typeof https, url: string, options = {}) {
  return new Promise<string>((resolve, reject) =>
    client
      .get(url, options, (response) =>
        resolve(response.toArray().then((chunks) => chunks.join(''))),
      )
      .on('error', reject),
  );
}

describe.each(adapters)('on %s', (name, adapter) => {
  async function serving(options = {}, nestOptions = {}) {
    const { slow, contents } = service();
    const started = await listen(contents, options, adapter(), nestOptions);
    return { slow, ...started, client: await rawClient(started.port) };
  }

  test('a request in flight is answered by live providers, with Connection: close', async () => {
    const { app, slow, client, port } = await serving({}, { forceCloseConnections: true });
    client.get('/slow');
    await slow.reached;
    const closing = await beginClosing(app);
    expect([await isListening(port), closing.settled]).toEqual([false, false]);
    slow.open();
    await Promise.all([client.closed, closing.done]);
    expect(client.received).toMatch(/^HTTP\/1.1 200[^]*connection: close[^]*slow open$/i);
  });

  test('a keep-alive client that was just sending is answered, not reset', async () => {
    const { app, client } = await serving();
    client.get('/quick');
    await until(() => client.received.endsWith('quick open'));
    client.received = '';
    // Sent the moment that the listener closes, as a request on the wire would arrive.
    const closing = watch(app.close());
    while (app.getHttpServer().listening) await new Promise(setImmediate);
    client.get('/quick');
    await Promise.all([client.closed, closing.done]);
    expect(client.received).toMatch(/connection: close[^]*quick open$/i);
  });

  test('pipelined requests are all answered', async () => {
    const { app, slow, client } = await serving();
    client.socket.write('GET /slow HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(2));
    await slow.reached;
    const closing = await beginClosing(app);
    slow.open();
    await Promise.all([client.closed, closing.done]);
    expect(client.received.match(/slow open/g)).toHaveLength(2);
  });

  test('a response that is already streaming runs to its end', async () => {
    const { app, slow, client } = await serving();
    client.get('/stream');
    await until(() => client.received.includes('first'));
    const closing = await beginClosing(app);
    slow.open();
    await Promise.all([client.closed, closing.done]);
    expect(client.received).toMatch(/last open\r\n0\r\n\r\n$/);
  });

  test('a request whose body is still coming is waited for', async () => {
    const { app, client } = await serving();
    const accepted = once(app.getHttpServer(), 'request');
    client.socket.write(
      'POST /echo HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\nContent-Length: 7\r\n\r\n{"a"',
    );
    await accepted;
    const closing = await beginClosing(app);
    client.socket.write(':1}');
    await Promise.all([client.closed, closing.done]);
    expect(client.received).toMatch(/^HTTP\/1.1 201[^]*\{"a":1\}$/);
  });

  test('SSE ends with closing$', async () => {
    const { app, client, logs } = await serving({ shutdown: { drainTimeout: '1m' } });
    client.get('/events');
    await until(() => client.received.includes('hello'));
    await Promise.all([app.close(), client.closed]);
    expect(client.received).toMatch(/0\r\n\r\n$/);
    expect(logs.filter((line) => line.startsWith('error'))).toEqual([]);
  });

  test('idle, silent and half-sent connections do not hold it up', async () => {
    const { app, client, port, logs } = await serving({ shutdown: { drainTimeout: '1m' } });
    const [silent, halfSent] = [await rawClient(port), await rawClient(port)];
    halfSent.socket.write('GET /quick HTTP/1.1\r\nHo');
    client.get('/quick');
    await until(() => client.received.endsWith('quick open'));
    await Promise.all([app.close(), client.closed, silent.closed, halfSent.closed]);
    expect(logs.filter((line) => line.startsWith('error'))).toEqual([]);
  });

  test('what still runs at drainTimeout is cut and counted', async () => {
    const { app, slow, client, logs } = await serving({ shutdown: { drainTimeout: 50 } });
    client.get('/slow');
    await slow.reached;
    await Promise.all([app.close(), client.closed]);
    expect(client.received).toBe('');
    expect(logs.join('\n')).toMatch(
      /^error: HTTP drain failed \(timed out after \d+ ms, 1 request unanswered\)/m,
    );
  });

  test('HTTPS is drained, and a client that never shakes hands is dropped', async () => {
    const { slow, contents } = service();
    const secure = name === 'Fastify' ? new FastifyAdapter({ https: tls }) : adapter();
    const { app, port } = await listen(contents, { shutdown: { drainTimeout: '1m' } }, secure, {
      httpsOptions: tls,
    });
    const silent = await rawClient(port);
    const answer = get(https, `https://127.0.0.1:${port}/slow`, { ca: pem });
    await slow.reached;
    const closing = await beginClosing(app);
    await silent.closed;
    slow.open();
    expect(await answer).toBe('slow open');
    await closing.done;
  });
});

test.each([
  ['h2c', false],
  ['HTTP/2 over TLS', true],
])('%s gets GOAWAY, and its open streams finish', async (_, secure) => {
  const { slow, contents } = service();
  const adapter = new FastifyAdapter({ http2: true, ...(secure && { https: tls }) } as any);
  const { app, port } = await listen(contents, { shutdown: { drainTimeout: '1m' } }, adapter);
  const [busy, idle] = [0, 1].map(() =>
    http2.connect(`${secure ? 'https' : 'http'}://127.0.0.1:${port}`, { ca: pem }),
  );
  onCleanup(() => [busy, idle].forEach((session) => session.destroy()));
  await idle.request({ ':path': '/quick' }).toArray();
  const answer = busy.request({ ':path': '/slow' }).toArray();
  await slow.reached;
  const closing = watch(app.close());
  await Promise.all([once(busy, 'goaway'), once(idle, 'close')]);
  expect(closing.settled).toBe(false);
  slow.open();
  expect((await answer).join('')).toBe('slow open');
  await closing.done;
});

test("Fastify's servers for the other addresses of localhost are drained too", async () => {
  const { lookup } = dns;
  const addresses = ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }));
  jest
    .spyOn(dns, 'lookup')
    .mockImplementation(((host, options, done) =>
      host === 'localhost' && options.all
        ? done(null, addresses)
        : lookup(host, options, done)) as any);
  const { slow, contents } = service();
  const { app } = await create(contents, {}, new FastifyAdapter());
  await app.listen(0, 'localhost');
  const answer = get(http, `http://127.0.0.2:${app.getHttpServer().address().port}/slow`);
  await slow.reached;
  const closing = await beginClosing(app);
  await settle();
  slow.open();
  expect(await answer).toBe('slow open');
  await closing.done;
});

test('shutdown.delay keeps serving, with readiness off and the signal not yet aborted', async () => {
  const { app, port, startup } = await listen(service().contents, {
    probes: true,
    shutdown: { delay: '10s' },
  });
  const client = await rawClient(port);
  const tick = fakeClock();
  const closing = watch(app.close());
  await tick(9999);
  client.get('/readyz');
  client.get('/quick');
  await until(() => client.received.endsWith('quick open'));
  expect([client.received.slice(0, 12), startup.signal.aborted]).toEqual(['HTTP/1.1 503', false]);
  await tick(1);
  await closing.done;
});

test('shutdown.delay is skipped if the app never became ready', async () => {
  const { app } = await create([], { readyOn: 'listen', shutdown: { delay: '1m' } });
  await app.init();
  fakeClock();
  await expect(app.close()).resolves.toBeUndefined();
});

test('return503OnClosing turns nobody away before the drain is over', async () => {
  const { app, port } = await listen(
    service().contents,
    { shutdown: { delay: '10s' } },
    undefined,
    { return503OnClosing: true },
  );
  const client = await rawClient(port);
  const tick = fakeClock();
  const closing = watch(app.close());
  await tick(1);
  client.get('/quick');
  await until(() => client.received);
  expect(client.received.slice(9, 12)).toBe('200');
  await tick(10_000);
  await closing.done;
});

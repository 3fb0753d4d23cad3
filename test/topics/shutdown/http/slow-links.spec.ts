import { expect, test } from '@jest/globals';
import { Controller, Get, Res, Sse } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http2 from 'node:http2';
import https from 'node:https';
import { interval, map } from 'rxjs';
import { beginDrain, listen, problemsIn } from '../../../support/app.js';
import { onCleanup } from '../../../support/cleanup.js';
import { gate } from '../../../support/gates.js';
import { slowLink } from '../../../support/network.js';

const pem = readFileSync('test/fixtures/data/localhost.pem');
const tls = { key: pem, cert: pem };
const SIZE = 8 << 20;

async function serving(fastify, link = {}, shutdown = {}) {
  const slow = gate();
  @Controller()
  class Api {
    @Get('large') large() {
      return Buffer.alloc(SIZE);
    }
    @Get('small') small() {
      return 'served';
    }
    @Get('callback') callback(@Res() reply) {
      reply.hijack();
      void slow.pass().then(() => reply.raw.end());
    }
    @Sse('events') events() {
      return interval(1).pipe(map(() => ({ data: 'tick' })));
    }
  }
  const started = await listen({ controllers: [Api] }, { shutdown }, new FastifyAdapter(fastify));
  const url = `${fastify.https ? 'https' : 'http'}://127.0.0.1:${await slowLink(started.port, link)}`;
  const connect = (options = {}) => {
    const session = http2.connect(url, { ca: pem, ...options }).on('error', () => {});
    onCleanup(() => session.destroy());
    return session;
  };
  return { ...started, url, connect, slow };
}

test('an HTTP/2 download over a slow link arrives whole', async () => {
  const { app, connect } = await serving({ http2: true }, { rate: 6000 });
  const session = connect({ settings: { initialWindowSize: 6 << 20 } });
  session.on('connect', () => session.setLocalWindowSize(15 << 20));
  let [received, closing] = [0, undefined as unknown];
  for await (const chunk of session.request({ ':path': '/large' })) {
    if ((received += chunk.length) > 1 << 20) closing ??= app.close();
  }
  await closing;
  expect(received).toBe(SIZE);
});

test.each([
  ['HTTPS', { https: tls }],
  ['HTTP/2 over TLS', { https: tls, http2: true }],
  ['h2c', { http2: true }],
])('a connection by %s that is still being set up is served', async (_, options: any) => {
  const { app, url, connect } = await serving(options, { latency: 200 });
  const accepted = once(app.getHttpServer(), 'connection');
  const response = options.http2
    ? connect().request({ ':path': '/small' })
    : once(https.get(`${url}/small`, { ca: pem }), 'response').then(([it]) => it);
  await accepted;
  const closing = app.close();
  expect((await (await response).toArray()).join('')).toBe('served');
  await closing;
});

test('an HTTP/2 event stream is ended cleanly', async () => {
  const { app, connect, logs } = await serving({ http2: true }, {}, { endEventStreams: true });
  const stream = connect().request({ ':path': '/events' });
  await once(stream, 'data');
  await Promise.all([app.close(), once(stream, 'end')]);
  expect([stream.rstCode, problemsIn(logs)]).toEqual([0, []]);
});

test('a handler whose HTTP/2 stream was cancelled is waited for', async () => {
  const { app, connect, slow } = await serving({ http2: true });
  const session = connect();
  const stream = session.request({ ':path': '/callback' }).on('error', () => {});
  await slow.reached;
  stream.close(http2.constants.NGHTTP2_CANCEL);
  const serverClosed = once(app.getHttpServer(), 'close');
  await beginDrain(app);
  await serverClosed;
  const closing = await beginDrain(app);
  expect(closing.settled).toBe(false);
  slow.open();
  await closing.done;
});

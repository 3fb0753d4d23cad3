import { expect, test } from '@jest/globals';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { WebSocketGateway } from '@nestjs/websockets';
import { once } from 'node:events';
import { WebSocket, WebSocketServer } from 'ws';
import { create, listen, problemsIn } from '../../../support/app.js';
import { until } from '../../../support/gates.js';
import { isListening, rawClient } from '../../../support/network.js';

test("Fastify's preClose hooks, a plugin's too, run once as the drain begins", async () => {
  const { app, logs } = await create([], {}, new FastifyAdapter());
  const [fastify, log] = [app.getHttpAdapter().getInstance(), [] as string[]];
  fastify.addHook('preClose', (done) => (log.push('root'), done()));
  fastify.register(async (plugin) => {
    let stream;
    plugin.get('/events', (_, reply) => void (stream = reply.hijack().raw).write('hello'));
    plugin.addHook('preClose', async () => (log.push('plugin'), stream.end('bye')));
  });
  await app.listen(0, '127.0.0.1');
  const client = await rawClient(app.getHttpServer().address().port);
  client.get('/events');
  await until(() => client.received.includes('hello'));
  await Promise.all([app.close(), client.closed]);
  expect(client.received).toContain('bye');
  expect([log, problemsIn(logs)]).toEqual([['root', 'plugin'], []]);
});

test('a preClose hook that fails is logged, and the later ones still run', async () => {
  const { app, logs } = await create([], {}, new FastifyAdapter());
  const [fastify, log] = [app.getHttpAdapter().getInstance(), [] as string[]];
  fastify.addHook('preClose', (done) => done(new Error('a bug')));
  fastify.addHook('preClose', async () => log.push('later'));
  await app.listen(0, '127.0.0.1');
  await app.close();
  expect([log, problemsIn(logs)]).toEqual([['later'], ['error: Fastify drain failed: a bug']]);
});

test('an upgraded socket stays open for its owner, beside a Socket.IO gateway', async () => {
  const sockets = new WebSocketServer({ noServer: true });
  @WebSocketGateway({ destroyUpgrade: false })
  class Owner {
    async onModuleDestroy() {
      for (const client of sockets.clients) client.close(4000);
    }
  }
  const { app, logs } = await create([Owner]);
  const server = app.getHttpServer();
  await app.useWebSocketAdapter(new IoAdapter(server)).listen(0, '127.0.0.1');
  server.on('upgrade', (request, socket, head) =>
    sockets.handleUpgrade(request, socket, head, () => {}),
  );
  const socket = new WebSocket(`ws://127.0.0.1:${server.address().port}/own`);
  await once(socket, 'open');
  const [[code]] = await Promise.all([once(socket, 'close'), app.close()]);
  expect([code, problemsIn(logs)]).toEqual([4000, []]);
});

test('an upgraded socket that nobody closes is destroyed with the adapters', async () => {
  const { app, port, logs } = await listen([]);
  new WebSocketServer({ server: app.getHttpServer() });
  const socket = new WebSocket(`ws://127.0.0.1:${port}`);
  await once(socket, 'open');
  const [[code]] = await Promise.all([once(socket, 'close'), app.close()]);
  expect([code, await isListening(port), problemsIn(logs)]).toEqual([1006, false, []]);
});

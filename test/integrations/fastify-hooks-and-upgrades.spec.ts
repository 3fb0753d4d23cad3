import { expect, test } from '@jest/globals';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { WebSocketGateway } from '@nestjs/websockets';
import { once } from 'node:events';
import { WebSocket, WebSocketServer } from 'ws';
import { create, listen, problemsIn } from '../support/app.js';
import { until } from '../support/gates.js';
import { isListening, rawClient } from '../support/network.js';
import { runProgram } from '../support/process.js';

async function running(KIND: string, BARE = '') {
  const program = runProgram('.build/programs/neighbour.js', [], { KIND, BARE });
  return { program, port: Number((await program.prints(/> port (\d+)\n/))[1]) };
}

const besideBareNest = (run) => Promise.all(['1', ''].map(run));

test.each(['apollo', 'mercurius', 'fastify-websocket'])(
  'a socket of %s is closed by its owner, as on bare Nest',
  async (kind) => {
    const [bare, ours] = await besideBareNest(async (isBare) => {
      const { program, port } = await running(kind, isBare);
      const socket = new WebSocket(`ws://127.0.0.1:${port}/graphql`, 'graphql-transport-ws');
      await once(socket, 'open');
      for (const message of [
        { type: 'connection_init' },
        { id: '1', type: 'subscribe', payload: { query: 'subscription { ticks }' } },
      ]) {
        socket.send(JSON.stringify(message));
        await once(socket, 'message');
      }
      const [[code], exit] = await Promise.all([once(socket, 'close'), program.stop()]);
      return { code, exit, complaints: program.output.match(/(WARN|ERROR) \[Startup.*/g) };
    });
    expect(ours).toEqual(bare);
    expect(ours).not.toMatchObject({ code: 1006 });
  },
);

test.each(['apollo', 'mercurius'])('a resolver of %s outlives its client', async (kind) => {
  const { program, port } = await running(kind);
  const { socket } = await rawClient(port);
  const body = '{"query":"{ slow }"}';
  socket.write(
    `POST /graphql HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
  );
  await program.prints('> resolving');
  socket.destroy();
  void program.stop();
  await program.prints('Unfinished: POST /graphql');
  await program.stop('SIGUSR2');
  expect(program.said.slice(1)).toEqual(['resolving', 'resolved', 'db closed']);
  expect(program.output).not.toContain('ERROR [Startup]');
});

test("the app serves through Terminus's delay, unhealthy, and pays it once, as on bare Nest", async () => {
  const [bare, ours] = await besideBareNest(async (isBare) => {
    const { program, port } = await running('terminus', isBare);
    void program.stop();
    await program.prints('Awaiting 1500ms');
    const { status } = await fetch(`http://127.0.0.1:${port}/health`);
    await program.exited;
    return [status, program.output.match(/Awaiting/g)!.length];
  });
  expect([bare, ours]).toEqual([
    [503, 1],
    [503, 1],
  ]);
});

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

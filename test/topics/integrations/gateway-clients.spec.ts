import { expect, test } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { WsAdapter } from '@nestjs/platform-ws';
import { WebSocketGateway, WebSocketServer } from '@nestjs/websockets';
import { ContextClosedEvent, EventListener, PreDestroy } from 'nestjs-startup';
import { once } from 'node:events';
import { io } from 'socket.io-client';
import { WebSocket } from 'ws';
import { beginDrain, create, problemsIn } from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';
import { fakeClock, gate, until } from '../../support/gates.js';
import { freePort, isListening, rawClient } from '../../support/network.js';

async function serving(Adapter: any, ownPort?: number) {
  const [log, slow] = [[] as string[], gate()];
  @WebSocketGateway(ownPort ?? 0)
  class Chat {
    @WebSocketServer() server: any;
    handleConnection() {
      log.push('connected');
    }
    handleDisconnect() {
      log.push('disconnected');
    }
    @PreDestroy() destroy() {
      log.push('destroyed');
    }
  }
  @Controller()
  class Api {
    @Get() async get() {
      await slow.pass();
      return 'answered';
    }
  }
  const created = await create(
    { providers: [Chat], controllers: [Api] },
    { shutdown: { drainTimeout: '1m' } },
  );
  created.app.useWebSocketAdapter(new Adapter(created.app.getHttpServer()));
  await created.app.listen(0, '127.0.0.1');
  const { server } = created.app.get(Chat);
  return {
    ...created,
    server,
    log,
    slow,
    port: ownPort ?? created.app.getHttpServer().address().port,
  };
}

test.each([
  ["the app's port", false],
  ['a port of its own', true],
])('a ws client on %s is sent away before the gateway is destroyed', async (_, own) => {
  const { app, port, log } = await serving(WsAdapter, own ? await freePort() : undefined);
  const socket = new WebSocket(`ws://127.0.0.1:${port}`);
  await once(socket, 'open');
  const [[code]] = await Promise.all([once(socket, 'close'), app.close()]);
  expect([code, log, await isListening(port)]).toEqual([
    1001,
    ['connected', 'disconnected', 'destroyed'],
    false,
  ]);
});

test('a ws client that never answers does not hold it up', async () => {
  const { app, port, logs } = await serving(WsAdapter);
  const client = await rawClient(port);
  const key = Buffer.alloc(16).toString('base64');
  client.socket.write(
    `GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${key}\r\n\r\n`,
  );
  await until(() => client.received.startsWith('HTTP/1.1 101'));
  await Promise.all([app.close(), client.closed]);
  expect(logs.filter((line) => line.startsWith('error'))).toEqual([]);
});

test.each(['websocket', 'polling'])(
  'a Socket.IO client on %s stays until the requests have ended, and hears their broadcasts',
  async (transport) => {
    const { app, server, port, log, slow, logs } = await serving(IoAdapter);
    const socket = io(`http://127.0.0.1:${port}`, { transports: [transport], reconnection: false });
    onCleanup(() => socket.close());
    await until(() => socket.connected);
    const client = await rawClient(port);
    client.get('/');
    await slow.reached;
    const closing = await beginDrain(app);
    await Promise.all([new Promise((heard) => socket.on('news', heard)), server.emit('news')]);
    slow.open();
    await Promise.all([closing.done, client.closed, until(() => socket.disconnected)]);
    expect(client.received).toMatch(/answered$/);
    expect([log, logs.filter((line) => line.startsWith('error'))]).toEqual([
      ['connected', 'disconnected', 'destroyed'],
      [],
    ]);
  },
);

test.each([
  ['ws', WsAdapter],
  ['Socket.IO', IoAdapter],
])(
  'on %s, a broadcast from onModuleDestroy gets a warning whose fix works',
  async (library, Adapter) => {
    @WebSocketGateway()
    class Chat {
      @WebSocketServer() server: any;
      @EventListener(ContextClosedEvent) early() {
        this.broadcast('early');
      }
      onModuleDestroy() {
        this.broadcast('late');
      }
      broadcast(text: string) {
        if (library === 'ws') for (const client of this.server.clients) client.send(text);
        else this.server.send(text);
      }
    }
    const { app, logs } = await create([Chat]);
    await app.useWebSocketAdapter(new Adapter(app.getHttpServer())).listen(0, '127.0.0.1');
    const url = await app.getUrl();
    const socket: any = library === 'ws' ? new WebSocket(url) : io(url, { reconnection: false });
    const heard: string[] = [];
    socket.on('message', (text) => heard.push(String(text)));
    await until(() => socket.connected || socket.readyState === WebSocket.OPEN);
    await Promise.all([app.close(), until(() => heard.length > 0)]);
    expect([heard, problemsIn(logs)]).toEqual([
      ['early'],
      [expect.stringMatching(/^warn: .*broadcast .*ContextClosedEvent/)],
    ]);
  },
);

test('a WebSocket adapter that never closes is named', async () => {
  const closing = gate();
  class RedisAdapter extends WsAdapter {
    async close() {
      await closing.pass();
    }
  }
  @WebSocketGateway()
  class Chat {}
  const { app, logs } = await create([Chat], { shutdown: { phaseTimeout: 6000 } });
  await app.useWebSocketAdapter(new RedisAdapter(app.getHttpServer())).init();
  const tick = fakeClock();
  const done = (app as any).close('SIGTERM');
  await closing.reached;
  await tick(6000);
  await done;
  const named = expect.stringContaining('the WebSocket adapter RedisAdapter');
  expect(problemsIn(logs)).toEqual([named, named, named]);
  expect(logs.at(-1)).toEqual(named);
});

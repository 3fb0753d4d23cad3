import { describe, expect, test } from '@jest/globals';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { PreDestroy } from 'nestjs-startup';
import { once } from 'node:events';
import { BehaviorSubject, from, map } from 'rxjs';
import { io } from 'socket.io-client';
import { WebSocket } from 'ws';
import { beginDrain, create, problemsIn } from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';
import { fakeClock, gate, settle, until } from '../../support/gates.js';

describe.each(['ws', 'websocket', 'polling'])('a gateway over %s', (transport) => {
  async function sending(message: string, shutdown = {}) {
    const [log, heard, slow, cleanup] = [[] as string[], [] as unknown[], gate(), gate()];
    const reply = (size = 2) => ({ event: 'reply', data: 'x'.repeat(size) });
    @WebSocketGateway()
    class Chat {
      @SubscribeMessage('promise') promise() {
        return slow.pass().then(() => reply());
      }
      @SubscribeMessage('large') large() {
        return slow.pass().then(() => reply(8_000_000));
      }
      @SubscribeMessage('observable') observable() {
        return from(slow.pass()).pipe(map(() => reply()));
      }
      @SubscribeMessage('endless') endless() {
        void slow.pass();
        return new BehaviorSubject(reply());
      }
      async handleDisconnect() {
        await cleanup.pass();
        log.push('cleaned up');
      }
      @PreDestroy() destroy() {
        log.push('destroyed');
      }
    }
    const { app, logs, startup } = await create([Chat], { shutdown });
    const Adapter = transport === 'ws' ? WsAdapter : IoAdapter;
    await app.useWebSocketAdapter(new Adapter(app.getHttpServer())).listen(0, '127.0.0.1');
    const url = `http://127.0.0.1:${app.getHttpServer().address().port}`;
    let send;
    if (transport === 'ws') {
      const socket = new WebSocket(url).on('close', () => heard.push('closed'));
      socket.on('message', (data: any) => heard.push(JSON.parse(data).data.length));
      await once(socket, 'open');
      send = (event) => new Promise((resolve) => socket.send(JSON.stringify({ event }), resolve));
    } else {
      const socket = io(url, { transports: [transport], reconnection: false });
      socket.on('reply', (data) => heard.push(data.length));
      socket.on('disconnect', () => heard.push('closed'));
      onCleanup(() => socket.close());
      send = (event) => {
        socket.emit(event);
        return new Promise((resolve) => socket.once('exception', resolve));
      };
    }
    void send(message);
    await slow.reached;
    onCleanup(cleanup.open);
    return { app, startup, log, logs, heard, slow, cleanup, send };
  }

  test.each([
    ['promise', 2],
    ['observable', 2],
    ['large', 8_000_000],
  ])('replies to %s, then closes, then ends handleDisconnect', async (message, size) => {
    const { app, log, logs, heard, slow, cleanup } = await sending(message);
    const closing = await beginDrain(app);
    slow.open();
    await Promise.all([cleanup.reached, until(() => heard.includes('closed'))]);
    await settle();
    cleanup.open();
    await closing.done;
    expect(heard).toEqual([size, 'closed']);
    expect(log).toEqual(['cleaned up', 'destroyed']);
    expect(logs.join('\n')).not.toContain('error:');
  });

  // A polling client cannot come back once the port has closed, so it gets one reply at most.
  if (transport === 'polling') return;

  test('refuses and counts a message that comes during the drain', async () => {
    const { app, logs, slow, cleanup, send } = await sending('promise');
    const closing = await beginDrain(app);
    await send('promise');
    await settle();
    for (const it of [slow, cleanup]) it.open();
    await closing.done;
    expect(logs).toContain('warn: Refused 1 message that came during shutdown.');
  });

  test('ends an endless stream of replies, and says so', async () => {
    const { app, logs, cleanup } = await sending('endless');
    cleanup.open();
    await app.close();
    expect(logs.join('\n')).toContain('Ended the replies to message endless');
    expect(logs.join('\n')).not.toContain('error:');
  });

  test('cuts and names a handler at drainTimeout', async () => {
    const { app, startup, logs, heard, cleanup } = await sending('promise', { drainTimeout: 50 });
    cleanup.open();
    // The HTTP drain and the client's farewell have time limits too, which a busy machine overruns.
    const tick = fakeClock();
    const closing = await beginDrain(app);
    await until(() => startup.report().tasks.some(({ name }) => name === 'HTTP drain'));
    await tick(50);
    await Promise.all([closing.done, until(() => heard.includes('closed'))]);
    expect(closing.error).toBeUndefined();
    expect(problemsIn(logs)).toEqual([
      expect.stringMatching(/^error: WebSocket drain failed .*Unfinished: message promise\.$/),
    ]);
  });
});

// With `awaitCalls`. `test/topics/properties/invisible.spec.ts` does the same for routes.
import { describe, expect, test } from '@jest/globals';
import { Controller, Injectable, Scope, UseGuards } from '@nestjs/common';
import { ExternalContextCreator } from '@nestjs/core';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { once } from 'node:events';
import { lastValueFrom } from 'rxjs';
import { WebSocket } from 'ws';
import { beginDrain, create, problemsIn, start } from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';
import { gate, rejection, settle } from '../../support/gates.js';
import { freePort } from '../../support/network.js';

const ON = { shutdown: { awaitCalls: true } };

/** Its guard notes whether it was given the declared function, and whether the class still has that. */
function identity() {
  const [names, seen] = [new WeakMap<object, string>(), [] as boolean[][]];
  const Known = (_, key, { value }: PropertyDescriptor) => void names.set(value, key);
  const canActivate = (context) => {
    const handler = context.getHandler();
    seen.push([names.has(handler), context.getClass().prototype[handler.name] === handler]);
    return true;
  };
  return { Known, Guarded: UseGuards({ canActivate }), seen };
}

describe('a guard gets the declared function of', () => {
  test.each([Scope.DEFAULT, Scope.REQUEST])('a message handler in scope %d', async (scope) => {
    const { Known, Guarded, seen } = identity();
    @Controller({ scope })
    @Guarded
    class Api {
      @MessagePattern('ping') @Known async ping() {
        return 'pong';
      }
    }
    const options = { host: '127.0.0.1', port: await freePort() };
    const { app } = await create({ controllers: [Api] }, ON);
    app.connectMicroservice({ transport: Transport.TCP, options });
    await (await app.init()).startAllMicroservices();
    const client = ClientProxyFactory.create({ transport: Transport.TCP, options });
    onCleanup(() => client.close());
    expect([await lastValueFrom(client.send('ping', 1)), seen]).toEqual(['pong', [[true, true]]]);
  });

  test("a gateway's handler", async () => {
    const { Known, Guarded, seen } = identity();
    @WebSocketGateway()
    @Guarded
    class Chat {
      @SubscribeMessage('ping') @Known async ping() {
        return 'pong';
      }
    }
    const { app } = await create([Chat], ON);
    await app.useWebSocketAdapter(new WsAdapter(app.getHttpServer())).listen(0, '127.0.0.1');
    const client = new WebSocket(`ws://127.0.0.1:${app.getHttpServer().address().port}`);
    await once(client, 'open');
    client.send('{"event":"ping"}');
    await once(client, 'message');
    expect(seen).toEqual([[true, true]]);
  });
});

describe("a library's handler, through ExternalContextCreator,", () => {
  function bot() {
    const [{ Known, Guarded, seen }, slow, log] = [identity(), gate(), [] as string[]];
    @Injectable()
    @Guarded
    class Bot {
      @Known async hear() {
        await slow.pass();
        log.push('heard');
      }
      onModuleDestroy() {
        log.push('closed');
      }
    }
    const handlerIn = (app) =>
      app.get(ExternalContextCreator).create(app.get(Bot), app.get(Bot).hear, 'hear');
    return { Bot, handlerIn, seen, slow, log };
  }

  test('is the declared function to its guard, and is still waited for', async () => {
    const { Bot, handlerIn, seen, slow, log } = bot();
    const { app, logs } = await start([Bot], ON);
    void handlerIn(app)();
    await slow.reached;
    const closing = await beginDrain(app);
    for (let round = 0; round < 5; round++) await settle();
    slow.open();
    await closing.done;
    expect([seen, log, problemsIn(logs)]).toEqual([[[true, true]], ['heard', 'closed'], []]);
  });

  test('is so in an app without the option that shares its class', async () => {
    const { Bot, handlerIn, seen, slow } = bot();
    await start([Bot], ON);
    const { app } = await start([Bot], { shutdown: { awaitCalls: false } });
    slow.open();
    await handlerIn(app)();
    expect(seen).toEqual([[true, true]]);
  });

  test('keeps a guard that it was given after the start', async () => {
    const { Bot, handlerIn, slow } = bot();
    const { app } = await start([Bot], ON);
    const descriptor = Object.getOwnPropertyDescriptor(Bot.prototype, 'hear')!;
    UseGuards({ canActivate: () => false })(Bot.prototype, 'hear', descriptor);
    slow.open();
    expect((await rejection(handlerIn(app)())).status).toBe(403);
  });
});

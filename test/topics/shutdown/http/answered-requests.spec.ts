// Requests that are answered before they reach their controller's method.
import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Injectable, Res, UseGuards } from '@nestjs/common';
import { once } from 'node:events';
import { performance } from 'node:perf_hooks';
import { beginDrain, listen, problemsIn } from '../../../support/app.js';
import { gate, never, outlastAnswered, settle, until } from '../../../support/gates.js';
import { adapters, rawClient } from '../../../support/network.js';

function answer(context) {
  const reply = context.switchToHttp().getResponse();
  reply.hijack?.();
  (reply.raw ?? reply).end('answered');
}

describe.each(adapters)('on %s', (_, adapter) => {
  async function guarded(guard: (context) => Promise<boolean>, shutdown = {}) {
    const [log, slow, entered] = [[] as string[], gate(), gate()];
    @Injectable()
    class Guard {
      canActivate(context) {
        void entered.pass();
        return guard(context);
      }
    }
    @Controller()
    class Api {
      @Get(':id') @UseGuards(Guard) async get(@Res() _reply) {
        await slow.pass();
        log.push('handled');
      }
      onModuleDestroy() {
        log.push('closed');
      }
    }
    const options = { shutdown: { drainTimeout: 5000, ...shutdown } };
    const started = await listen({ controllers: [Api] }, options, adapter());
    const accepted = once(started.app.getHttpServer(), 'connection');
    const client = await rawClient(started.port);
    const [socket] = await accepted;
    const leave = () => {
      client.socket.destroy();
      return new Promise((resolve) => socket.on('close', resolve));
    };
    client.get('/1');
    await entered.reached;
    return { ...started, log, slow, client, leave };
  }

  test('what a guard does just after its answer is waited for', async () => {
    const audit = gate();
    const { app, log, logs, leave } = await guarded(async (context) => {
      answer(context);
      await audit.pass();
      log.push('audited');
      return never();
    });
    await leave();
    const closing = await beginDrain(app);
    await settle();
    audit.open();
    await closing.done;
    expect([log, problemsIn(logs)]).toEqual([['audited', 'closed'], []]);
  });

  test('a guard that answers during the drain causes no warning', async () => {
    const check = gate();
    const { app, logs } = await guarded(
      (context) => check.pass().then(() => (answer(context), never())),
      { awaitCalls: true },
    );
    const closing = await beginDrain(app);
    const beganAt = performance.now();
    await until(() => performance.now() > beganAt + 200); // So the wait passes the drain's first second.
    check.open();
    await closing.done;
    expect(problemsIn(logs)).toEqual([]);
  });

  test('a guard that answers a client which has left holds no stop', async () => {
    const check = gate();
    const { app, logs, leave } = await guarded((context) =>
      check.pass().then(() => (answer(context), never())),
    );
    await leave();
    const closing = await beginDrain(app);
    check.open();
    await closing.done;
    expect(problemsIn(logs)).toEqual([]);
  });

  test('a request that its guard answers and then lets through is followed to its end', async () => {
    const check = gate();
    const { app, log, slow, leave } = await guarded(async (context) => {
      answer(context);
      await check.pass();
      return true;
    });
    await leave();
    const closing = await beginDrain(app);
    check.open();
    await outlastAnswered();
    slow.open();
    await closing.done;
    expect(log).toEqual(['handled', 'closed']);
  });

  test('requests whose guard neither answers nor settles are all counted, and named', async () => {
    let count = 0;
    const { app, logs, client, leave } = await guarded(() => (count++, never()), {
      drainTimeout: 300,
    });
    for (let id = 2; id <= 150; id++) client.get(`/${id}`);
    await until(() => count === 150);
    await leave();
    await app.close();
    expect(problemsIn(logs)[0]).toMatch(
      /150 requests unanswered\)\. Unfinished: GET \/1, GET \/2,/,
    );
  });
});

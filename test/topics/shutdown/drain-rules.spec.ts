import { describe, expect, test } from '@jest/globals';
import { Catch, Controller, Get, Res, Sse, StreamableFile } from '@nestjs/common';
import { UseFilters, UseInterceptors } from '@nestjs/common';
import { ExternalContextCreator } from '@nestjs/core';
import {
  ClientProxyFactory,
  EventPattern,
  MessagePattern,
  Server,
  Transport,
} from '@nestjs/microservices';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Interval, ScheduleModule, SchedulerRegistry, Timeout } from '@nestjs/schedule';
import { createSchema, createYoga } from 'graphql-yoga';
import { PassThrough } from 'node:stream';
import { BehaviorSubject, lastValueFrom, of, race } from 'rxjs';
import { beginDrain, create, listen, problemsIn, start } from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';
import { fakeClock, gate, never, rejection, settle, until, watch } from '../../support/gates.js';
import { abandon, adapters, freePort, rawClient } from '../../support/network.js';

const errorsIn = (logs: string[]) => logs.filter((line) => line.startsWith('error'));

async function tcpPair() {
  const options = { host: '127.0.0.1', port: await freePort() };
  const transport = { transport: Transport.TCP, options } as const;
  const client = ClientProxyFactory.create(transport);
  onCleanup(() => client.close());
  return { transport, client };
}

describe('callers stop before what they call', () => {
  async function crossing(shutdown = {}) {
    const [slow, { transport, client }] = [gate(), await tcpPair()];
    const onTick: Array<(value: string) => void> = [];
    @Controller()
    class Api {
      @Get() async get() {
        await slow.pass();
        return lastValueFrom(client.send('ask', {}));
      }
      @Sse('events') events() {
        void slow.pass();
        return new BehaviorSubject({ data: 'hello' });
      }
      @MessagePattern('ask') ask() {
        return new Promise((resolve) => onTick.push(resolve));
      }
    }
    class Clock {
      @Interval('clock', 5) tick() {
        onTick.pop()?.('ticked');
      }
    }
    const created = await create(
      { imports: [ScheduleModule.forRoot()], controllers: [Api], providers: [Clock] },
      { shutdown },
    );
    const { app } = created;
    app.connectMicroservice(transport);
    await app.startAllMicroservices();
    await app.listen(0, '127.0.0.1');
    const http = await rawClient(app.getHttpServer().address().port);
    const timerStops = () =>
      until(() => app.get(SchedulerRegistry).getInterval('clock')._destroyed);
    return { ...created, slow, http, timerStops };
  }

  test('a request reaches its own microservice, which awaits its own timer', async () => {
    const { app, http, slow, logs } = await crossing();
    http.get('/');
    await slow.reached;
    const closing = await beginDrain(app);
    slow.open();
    await Promise.all([closing.done, http.closed]);
    expect([http.received.slice(-6), errorsIn(logs)]).toEqual(['ticked', []]);
  });

  test('an event stream holds up no later tier', async () => {
    const { app, http, timerStops, logs } = await crossing({ drainTimeout: '5m' });
    http.get('/events');
    await until(() => http.received.includes('hello'));
    const closing = await beginDrain(app);
    await timerStops();
    http.socket.destroy();
    await closing.done;
    expect(errorsIn(logs)).toEqual([]);
  });

  test('a request that hangs holds them for half of drainTimeout only', async () => {
    const { app, http, slow, timerStops, logs } = await crossing({ drainTimeout: '3s' });
    http.get('/');
    await slow.reached;
    const closing = await beginDrain(app);
    await timerStops();
    slow.open();
    await Promise.all([closing.done, http.closed]);
    expect([http.received.slice(0, 12), errorsIn(logs)]).toEqual(['HTTP/1.1 500', []]);
  });
});

describe.each(adapters)('on %s, when the client has left', (_, adapter) => {
  async function serving(shutdown = {}) {
    const [log, began, slow] = [[] as string[], gate(), gate()];
    const work = () => slow.pass().then(() => log.push('saved'));
    @Catch()
    class Filter {
      async catch(_error, host) {
        await work();
        const reply = host.getArgByIndex(1);
        (reply.raw ?? reply).end();
      }
    }
    @Controller()
    class Api {
      @Get('callback') callback(@Res() reply) {
        void work().then(() => (reply.send ? reply.send('') : reply.end()));
      }
      @Get('filter') @UseFilters(new Filter()) filter() {
        throw new Error('for the filter');
      }
      @Get('intercepted')
      @UseInterceptors({ intercept: (_, next) => race(next.handle(), slow.reached) })
      intercepted() {
        return work();
      }
      @Get('download') download() {
        void began.pass();
        return new StreamableFile(new PassThrough());
      }
      onModuleDestroy() {
        log.push('closed');
      }
    }
    return { ...(await listen({ controllers: [Api] }, { shutdown }, adapter())), log, began, slow };
  }

  test.each(['callback', 'filter', 'intercepted'])('/%s is waited for', async (path) => {
    const { app, log, logs, slow } = await serving();
    await abandon(app, `/${path}`, slow.reached);
    const closing = await beginDrain(app);
    await settle();
    slow.open();
    await closing.done;
    expect([log, problemsIn(logs)]).toEqual([['saved', 'closed'], []]);
  });

  test('a download that never sent a byte is no failure', async () => {
    const { app, logs, began } = await serving({ drainTimeout: 400 });
    await abandon(app, '/download', began.reached);
    await app.close();
    expect(errorsIn(logs)).toEqual([]);
  });
});

test.each([0, 1])(
  'a resolver that has no HTTP request is waited for, after %d failed startups',
  async (failures) => {
    const slow = gate();
    let attempts = 0;
    class Orders {
      onModuleInit() {
        if (attempts++ < failures) throw new Error('down');
      }
      order(this: void) {
        return slow.pass();
      }
    }
    const { app } = await create([Orders]);
    if (failures > 0) await rejection(app.init());
    await app.listen(0, '127.0.0.1');
    // Made as @nestjs/graphql makes it, and called as it is for a WebSocket.
    const orders = app.get(Orders);
    const resolve = app
      .get(ExternalContextCreator)
      .create(orders, orders.order, 'order', ...Array(5), 'graphql');
    void resolve(undefined, {}, {}, {});
    await slow.reached;
    const closing = watch(app.close());
    await until(() => !app.getHttpServer().listening);
    await settle();
    expect(closing.settled).toBe(false);
    slow.open();
    await closing.done;
  },
);

describe('what has no end that can be seen', () => {
  test('a long poll and a Yoga query whose clients have left are given up after 5 s', async () => {
    const [poll, query] = [gate(), gate()];
    const { app, logs } = await create([], { shutdown: { drainTimeout: '5m' } });
    const schema = createSchema({
      typeDefs: 'type Query { slow: Int }',
      resolvers: { Query: { slow: () => query.pass() } },
    });
    app.use('/poll', () => void poll.pass());
    app.use('/graphql', createYoga({ schema, logging: false }));
    await app.listen(0, '127.0.0.1');
    await abandon(app, '/poll', poll.reached);
    await abandon(app, '/graphql?query=%7Bslow%7D', query.reached);
    query.open();
    await app.close();
    expect(errorsIn(logs)).toEqual([]);
    expect(logs.at(-1)).toMatch(/^warn: .*no sign of life .*GET \/poll/);
  });

  test('a stream of replies that has gone quiet is ended with an error to its caller', async () => {
    const { transport, client } = await tcpPair();
    @Controller()
    class Prices {
      @MessagePattern('watch') watch() {
        return new BehaviorSubject(1);
      }
    }
    const { app, logs } = await create(
      { controllers: [Prices] },
      { shutdown: { drainTimeout: 400 } },
    );
    await app.connectMicroservice(transport).listen();
    await app.init();
    const first = gate();
    const ended = rejection(client.send('watch', {}).forEach(() => first.open()));
    await first.pass();
    await app.close();
    expect([(await ended).message, errorsIn(logs)]).toEqual(['The service is shutting down.', []]);
  });

  test("Fastify's own forceCloseConnections ends event streams", async () => {
    @Controller()
    class Api {
      @Sse() events() {
        return new BehaviorSubject({ data: 'hello' });
      }
    }
    const adapter = new FastifyAdapter({ forceCloseConnections: true });
    const { app, port, logs } = await listen({ controllers: [Api] }, {}, adapter);
    const client = await rawClient(port);
    client.get('/');
    await until(() => client.received.includes('hello'));
    await Promise.all([app.close(), client.closed]);
    expect(problemsIn(logs)).toEqual([]);
  });
});

test('a busy custom strategy is closed after the handlers that it had, and the rest are awaited', async () => {
  const [log, gates] = [[] as string[], [gate(), gate()]];
  @Controller()
  class Inbox {
    @EventPattern('take') async take(index: any) {
      await gates[index].pass();
      log.push(`ended ${index}`);
      return of();
    }
    onModuleDestroy() {
      log.push('destroyed');
    }
  }
  class Backlog extends Server {
    take = (index: number) => void this.getHandlerByPattern('take')!(index);
    listen = (done) => done();
    close = () => void log.push('closed');
    on() {}
    unwrap(): any {}
  }
  const strategy = new Backlog();
  const { app } = await create({ controllers: [Inbox] });
  await app.connectMicroservice({ strategy }).listen();
  await app.init();
  strategy.take(0);
  const closing = await beginDrain(app);
  strategy.take(1);
  gates[0].open();
  await until(() => log.includes('closed'));
  await settle();
  gates[1].open();
  await closing.done;
  expect(log).toEqual(['ended 0', 'closed', 'ended 1', 'destroyed']);
});

describe('the log names the fix for a difference from bare Nest', () => {
  test('a job that only onModuleDestroy would end', async () => {
    const loop = gate();
    class Poller {
      @Timeout(0) poll() {
        return loop.pass();
      }
      onModuleDestroy() {
        loop.open();
      }
    }
    const { app, logs } = await start({ imports: [ScheduleModule.forRoot()], providers: [Poller] });
    await loop.reached;
    const closing = watch(app.close());
    await until(() => logs.some((line) => line.includes('Poller.poll')));
    loop.open();
    await closing.done;
    expect(logs.at(-1)).toMatch(/^warn: .*onModuleDestroy.*StartupService\.signal/);
  });

  test('an onModuleDestroy that runs long', async () => {
    const { app, logs } = await start([{ provide: 'POOL', useValue: { onModuleDestroy: never } }]);
    const tick = fakeClock();
    const closing = watch(app.close());
    await tick(31_000);
    await closing.done;
    const named = problemsIn(logs).map((line) => line.includes('"shutdown.phaseTimeout"'));
    expect([named[0], named.slice(1).includes(true)]).toEqual([true, false]);
  });
});

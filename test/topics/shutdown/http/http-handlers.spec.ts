import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Injectable, Req, Res, Sse, StreamableFile } from '@nestjs/common';
import { PreDestroy, StartupService } from 'nestjs-startup';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { BehaviorSubject, from, map, startWith } from 'rxjs';
import { beginDrain, create, listen, problemsIn, start } from '../../../support/app.js';
import { onCleanup } from '../../../support/cleanup.js';
import { gate, never, rejection, settle, until } from '../../../support/gates.js';
import { adapters, isListening, rawClient } from '../../../support/network.js';

function service() {
  const [log, slow] = [[] as string[], gate()];
  const work = () => slow.pass().then(() => log.push('saved'));
  @Injectable()
  class Db {
    @PreDestroy() close() {
      log.push('closed');
    }
  }
  @Controller()
  class Api {
    constructor(private readonly startup: StartupService) {}
    @Get('promise') promise() {
      return work();
    }
    @Get('callback') callback(@Res() reply) {
      reply.hijack?.();
      void work().then(() => (reply.raw ?? reply).end());
    }
    @Get('answered') async answered(@Res() reply) {
      (reply.raw ?? reply).end();
      await work();
    }
    @Get('tracked') tracked() {
      void this.startup.track('mail', work);
    }
    @Get('file') async file() {
      await work();
      return new StreamableFile(Buffer.alloc(1_000_000));
    }
    @Get('poll') poll(@Req() request, @Res() _reply) {
      (request.raw ?? request).on('close', () => {});
      void slow.pass();
    }
    @Sse('endless') endless() {
      void slow.pass();
      return new BehaviorSubject({ data: 'hello' });
    }
    @Sse('late') async late() {
      await slow.pass();
      return new BehaviorSubject({ data: 'hello' });
    }
    @Sse('finite') finite() {
      return from(slow.pass()).pipe(
        map(() => ({ data: 'last' })),
        startWith({ data: 'hello' }),
      );
    }
  }
  return { log, slow, work, contents: { controllers: [Api], providers: [Db] } };
}

describe.each(adapters)('on %s', (_, adapter) => {
  async function requesting(path: string, shutdown = {}, nestOptions = {}) {
    const { contents, ...rest } = service();
    const started = await listen(contents, { shutdown }, adapter(), nestOptions);
    const accepted = once(started.app.getHttpServer(), 'connection');
    const client = await rawClient(started.port);
    const [socket] = await accepted;
    client.get(path);
    await rest.slow.reached;
    const leave = () => {
      client.socket.destroy();
      return new Promise((resolve) => socket.on('close', resolve));
    };
    return { ...started, ...rest, client, leave };
  }

  test.each(['promise', 'callback', 'answered', 'tracked', 'file'])(
    'the work of /%s ends before providers close, though its client has gone',
    async (path) => {
      const { app, slow, log, logs, leave } = await requesting(`/${path}`);
      await leave();
      const closing = await beginDrain(app);
      slow.open();
      await closing.done;
      expect([log, problemsIn(logs)]).toEqual([['saved', 'closed'], []]);
    },
  );

  test.each(['promise', 'callback'])('/%s that never ends is cut and named', async (path) => {
    const { app, logs, leave } = await requesting(`/${path}?key=hunter2`, { drainTimeout: 500 });
    await leave();
    await app.close();
    expect(problemsIn(logs)[0]).toContain(`1 request unanswered). Unfinished: GET /${path}.`);
  });

  test.each(['poll', 'endless'])('/%s whose client has gone holds nothing up', async (path) => {
    const { app, logs, leave } = await requesting(`/${path}`);
    await leave();
    await app.close();
    expect(problemsIn(logs)).toEqual([]);
  });

  test.each([
    ['endless', { endEventStreams: true }, {}],
    ['endless', {}, { forceCloseConnections: true }],
    ['late', { endEventStreams: true }, {}],
  ])('the event stream /%s is ended cleanly with %j %j', async (path, shutdown, nestOptions) => {
    const { app, slow, client, logs } = await requesting(`/${path}`, shutdown, nestOptions);
    const closing = await beginDrain(app);
    slow.open();
    await Promise.all([closing.done, client.closed]);
    expect(client.received).toMatch(/^HTTP\/1.1 200[^]*\r\n0\r\n\r\n$/);
    expect(problemsIn(logs)).toEqual([]);
  });

  test('otherwise it runs to its end, and after 1 s is named with the fixes', async () => {
    const { app, slow, client, logs } = await requesting(
      '/finite',
      { endEventStreams: false },
      { forceCloseConnections: true },
    );
    const closing = await beginDrain(app);
    await until(() => problemsIn(logs).length > 0);
    slow.open();
    await Promise.all([closing.done, client.closed]);
    expect(client.received).toContain('data: last');
    expect(problemsIn(logs)[0]).toMatch(/after 1 s .*GET \/finite\..*endEventStreams.*closing\$/);
  });

  test("everyone who waits for the server's close hears it, once", async () => {
    const { app, slow } = await requesting('/promise');
    const [server, heard] = [app.getHttpServer(), [] as unknown[]];
    server.on('close', () => heard.push('listener'));
    const closing = await beginDrain(app);
    server.close((error) => heard.push(error ?? 'callback'));
    slow.open();
    await closing.done;
    await settle();
    expect(heard).toEqual(['listener', 'callback']);
  });
});

test('a server that other code closed before the drain still tells it', async () => {
  const { contents, slow } = service();
  const { app, port } = await listen(contents);
  (await rawClient(port)).get('/promise');
  await slow.reached;
  const closed = new Promise((resolve) => app.getHttpServer().close(resolve));
  const closing = await beginDrain(app);
  slow.open();
  expect(await closed).toBeUndefined();
  await closing.done;
});

describe('track', () => {
  test('gives the result of a value, a promise or an Observable, and logs a failure', async () => {
    const { startup, logs } = await start([]);
    const works = [({ attempt }) => attempt, async () => 2, () => from([0, 3])];
    expect(await Promise.all(works.map((it) => startup.track('sum', it)))).toEqual([1, 2, 3]);
    const error = new Error('no route');
    void startup.track('unawaited', () => Promise.reject(error));
    expect(await rejection(startup.track('mail', () => Promise.reject(error)))).toBe(error);
    await settle();
    expect(problemsIn(logs)).toEqual([
      'error: unawaited failed: no route',
      'error: mail failed: no route',
    ]);
  });

  test('is waited for when it begins in the drain, and refused after it', async () => {
    const { contents, work, slow, log } = service();
    const { app, startup } = await start(contents);
    const first = gate();
    void startup.track('first', () => first.pass());
    const closing = await beginDrain(app);
    void startup.track('second', () => from(work()));
    first.open();
    await settle();
    slow.open();
    await closing.done;
    expect((await rejection(startup.track('late', work))).code).toBe('INVALID_STATE');
    expect(log).toEqual(['saved', 'closed']);
  });

  test('that never ends is cut and named, and a bad argument is refused', async () => {
    const { app, startup, logs } = await start([], { shutdown: { drainTimeout: 10 } });
    expect(() => startup.track(never as any, undefined as any)).toThrow('"work" cannot be');
    void startup.track('export', never);
    await app.close();
    expect(problemsIn(logs)).toEqual([expect.stringMatching(/^error: export .*did not end/)]);
  });
});

describe('addServer', () => {
  test.each(['before', 'after'])('drains a server added %s its request came', async (when) => {
    const { contents, work, slow, log } = service();
    const { app, startup } = await start(contents, { probes: true });
    const server = createServer((_, response) => void work().then(() => response.end('own')));
    onCleanup(() => server.close());
    if (when === 'before') startup.addServer(server);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const { port } = server.address() as any;
    const client = await rawClient(port);
    client.get('/readyz');
    await slow.reached;
    if (when === 'after') startup.addServer(server);
    const closing = await beginDrain(app);
    expect(await isListening(port)).toBe(false);
    slow.open();
    await Promise.all([closing.done, client.closed]);
    expect([client.received.slice(-3), log]).toEqual(['own', ['saved', 'closed']]);
  });

  test('refuses what is no HTTP server, and any after the drain', async () => {
    const { app, startup } = await create([]);
    expect(() => startup.addServer({} as any)).toThrow('a server of node:http');
    await app.close();
    expect(() => startup.addServer(createServer())).toThrow('after the drain');
  });
});

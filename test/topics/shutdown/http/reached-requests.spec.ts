// Requests that have reached their controller's method, and go on when their response is over.
import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Inject, Injectable, Res, UseGuards } from '@nestjs/common';
import { beginDrain, listen, problemsIn } from '../../../support/app.js';
import { fakeClock, gate, outlastAnswered, until } from '../../../support/gates.js';
import { abandon, adapters, rawClient } from '../../../support/network.js';

describe.each(adapters)('on %s', (_, adapter) => {
  async function serving(shutdown = {}) {
    const [log, first, slow] = [[] as string[], gate(), gate()];
    const work = () => slow.pass().then(() => log.push('saved'));
    const answer = (reply) => (reply.hijack?.(), (reply.raw ?? reply).end());
    @Injectable()
    class Audit {
      async save(_reply) {
        await work();
      }
    }
    @Controller()
    class Api {
      @Inject(Audit) audit!: Audit;
      @Get('plain') plain(@Res() reply) {
        answer(reply);
        return work();
      }
      @Get('guarded') @UseGuards({ canActivate: async () => true }) guarded(@Res() reply) {
        return this.plain(reply);
      }
      @Get('held')
      @UseGuards({ canActivate: () => first.pass().then(() => true) })
      held(@Res() reply) {
        return this.plain(reply);
      }
      @Get('refused') @UseGuards({ canActivate: () => false }) refused() {}
      @Get('unawaited') unawaited(@Res() reply) {
        answer(reply);
        void this.audit.save(reply);
      }
      @Get('silent') silent() {
        return work();
      }
      @Get('callback') async callback(@Res() reply) {
        await first.pass();
        void work().then(() => answer(reply));
      }
      onModuleDestroy() {
        log.push('closed');
      }
    }
    const module = { controllers: [Api], providers: [Audit] };
    return { ...(await listen(module, { shutdown }, adapter())), log, first, slow };
  }

  /** What has happened by the end of a stop during which the route's work takes over a second. */
  async function stopDuring(path: string, served: Awaited<ReturnType<typeof serving>>) {
    const { app, port, log, first, slow } = served;
    if (path === 'callback') await abandon(app, '/callback', first.reached);
    else await rawClient(port).then((client) => (client.get(`/${path}`), slow.reached));
    const closing = await beginDrain(app);
    first.open();
    await outlastAnswered();
    slow.open();
    await closing.done;
    return [path, ...log];
  }

  test('it is waited for longer than one that a guard has answered', async () => {
    const paths = ['plain', 'guarded', 'unawaited', 'callback'];
    // Some of this work has only 5 s on the real clock, which building another app must not use up.
    const apps = await Promise.all(paths.map((it) => serving({ awaitCalls: it === 'unawaited' })));
    const logs = await Promise.all(paths.map((path, at) => stopDuring(path, apps[at])));
    expect(logs).toEqual(paths.map((path) => [path, 'saved', 'closed']));
  });

  test('it is waited for if another request came while its guard was running', async () => {
    const { app, port, log, first, slow } = await serving();
    const [held, refused] = await Promise.all([rawClient(port), rawClient(port)]);
    held.get('/held');
    await first.reached;
    refused.get('/refused');
    await until(() => refused.received.includes('403'));
    first.open();
    await slow.reached;
    const closing = await beginDrain(app);
    await outlastAnswered();
    slow.open();
    await closing.done;
    expect(log).toEqual(['saved', 'closed']);
  });

  test('one whose client has left is counted and named once', async () => {
    const { app, logs, slow } = await serving({ drainTimeout: 4000 });
    await abandon(app, '/silent', slow.reached);
    const tick = fakeClock();
    const closing = await beginDrain(app);
    await tick(4000);
    await closing.done;
    expect(closing.error).toBeUndefined();
    expect(problemsIn(logs)).toEqual([
      expect.stringMatching(/^warn: .*\(1 request unanswered\)\. Unfinished: GET \/silent\.$/),
      expect.stringMatching(/^error: .* 1 request unanswered\)\. Unfinished: GET \/silent\.$/),
    ]);
  });
});

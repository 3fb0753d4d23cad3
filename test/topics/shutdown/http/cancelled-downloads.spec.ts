// Handlers whose client has left in mid-response, and which then wait for a `finish` that never comes.
import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Res, UseInterceptors } from '@nestjs/common';
import { Readable } from 'node:stream';
import { beginDrain, listen, problemsIn } from '../../../support/app.js';
import { gate, outlast } from '../../../support/gates.js';
import { abandon, adapters } from '../../../support/network.js';

const passOn = { intercept: (_, next) => next.handle() };

async function serving(adapter, drainTimeout: number) {
  const [log, began, opening, audit] = [[] as string[], gate(), gate(), gate()];
  function download(reply) {
    reply.hijack?.();
    const response = reply.raw ?? reply;
    const file = new Readable({ read() {} });
    file.pipe(response);
    file.once('data', () => void began.pass()).push('first');
    return new Promise((resolve) => response.on('finish', resolve));
  }
  @Controller()
  class Api {
    @Get('plain') plain(@Res() reply) {
      return download(reply);
    }
    @Get('intercepted') @UseInterceptors(passOn) intercepted(@Res() reply) {
      return download(reply);
    }
    @Get('late') async late(@Res() reply) {
      void began.pass();
      await opening.pass();
      await download(reply);
    }
    @Get('audited') async audited(@Res() reply) {
      void download(reply);
      await audit.pass();
      log.push('audited');
    }
    onModuleDestroy() {
      log.push('destroyed');
    }
  }
  const started = await listen({ controllers: [Api] }, { shutdown: { drainTimeout } }, adapter);
  const cancel = (path: string) => abandon(started.app, `/${path}`, began.reached);
  return { ...started, log, cancel, opening, audit };
}

const warningFor = (path: string) =>
  expect.stringMatching(
    `^warn: Shutdown goes on .*GET /${path}\\. Its connection closed in mid-response`,
  );

describe.each(adapters)('on %s', (_, adapter) => {
  test.each(['plain', 'intercepted', 'late'])('/%s is named, and is no failure', async (path) => {
    const { app, logs, cancel, opening } = await serving(adapter(), 600);
    await cancel(path);
    if (path === 'late') await outlast(250); // By now the call has been counted as a handler.
    opening.open();
    await app.close();
    expect(problemsIn(logs)).toEqual([warningFor(path)]);
  });

  test('one that goes on with other work is waited for', async () => {
    const { app, log, logs, cancel, audit } = await serving(adapter(), 20_000);
    await cancel('audited');
    const closing = await beginDrain(app);
    await outlast(250);
    audit.open();
    await closing.done;
    expect([log, problemsIn(logs)]).toEqual([['audited', 'destroyed'], []]);
  });
});

test('one that was cancelled longer ago than drainTimeout is not waited for', async () => {
  // A wait of that length would be reported after 1 s.
  const { app, logs, cancel } = await serving(undefined, 1500);
  await cancel('plain');
  await outlast(1700);
  await app.close();
  expect(problemsIn(logs)).toEqual([warningFor('plain')]);
});

// Event streams that a handler writes itself, and `endEventStreams` ends.
import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Res } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setImmediate } from 'node:timers/promises';
import { beginDrain, listen, problemsIn } from '../../../support/app.js';
import { onCleanup } from '../../../support/cleanup.js';
import { gate, never, until } from '../../../support/gates.js';
import { adapters } from '../../../support/network.js';

const HTTP2 = 'Fastify with HTTP/2';

describe.each([...adapters, [HTTP2, () => new FastifyAdapter({ http2: true })]])(
  'on %s',
  (name, adapter: any) => {
    /** Opens a stream that `write` writes. The client reads nothing until the test does. */
    async function streaming(write: (response, log: string[]) => unknown, drainTimeout = 5000) {
      const log: string[] = [];
      @Controller()
      class Api {
        @Get() async events(@Res() reply) {
          reply.hijack?.();
          const response = reply.raw ?? reply;
          response.writeHead(200, { 'content-type': 'text/event-stream' });
          response.write('\n');
          await write(response, log);
        }
        onModuleDestroy() {
          log.push('destroyed');
        }
      }
      const shutdown = { endEventStreams: 'subscriptions', drainTimeout } as const;
      const started = await listen({ controllers: [Api] }, { shutdown }, adapter());
      let body;
      if (name === HTTP2) {
        const session = http2.connect(started.url);
        onCleanup(() => session.destroy());
        await once((body = session.request({ ':path': '/' })), 'response');
      } else [body] = await once(http.get(started.url), 'response');
      /** Rejects if the response is cut. */
      const read = async () => (await body.toArray()).join('');
      return { ...started, log, read };
    }

    test.each<[string, (generator) => any]>([
      ['a generator', (generator) => generator],
      ['a readable stream', (generator) => Readable.from(generator())],
    ])('a pipeline from %s settles, and its source is ended', async (_, sourceOf) => {
      let hasEnded = false;
      async function* ticks() {
        try {
          for (;;) yield setImmediate('data: tick\n\n');
        } finally {
          hasEnded = true;
        }
      }
      const { app, log, logs, read } = await streaming((response, log) =>
        pipeline(sourceOf(ticks), response).catch(({ code }) => log.push(code)),
      );
      const [text] = await Promise.all([read(), app.close()]);
      await until(() => hasEnded);
      expect(text).toMatch(/^\n(data: tick\n\n)*$/);
      expect([log, problemsIn(logs)]).toEqual([['ERR_STREAM_PREMATURE_CLOSE', 'destroyed'], []]);
    });

    test('the writer hears close once, and may go on to write and end', async () => {
      const { app, log, logs, read } = await streaming(async (response, log) => {
        response.on('close', () => log.push('close')).on('error', ({ code }) => log.push(code));
        await once(response, 'close');
        await new Promise((resolve) => response.write('data: late\n\n', resolve));
        response.end('data: [DONE]\n\n');
      });
      const [text] = await Promise.all([read(), app.close()]);
      expect([text, log, problemsIn(logs)]).toEqual(['\n', ['close', 'destroyed'], []]);
    });

    test('a writer that does not notice is named, and is no failure', async () => {
      const { app, logs, read } = await streaming(never, 700);
      await Promise.all([read(), app.close()]);
      expect(problemsIn(logs)).toEqual([
        expect.stringMatching(/^warn: Shutdown goes on without .*GET \/.*closed in mid-response/),
      ]);
    });

    test('a slow client gets all that was written, though the writer ends the stream later', async () => {
      const [last, size] = [gate(), 16 << 20];
      const { app, log, logs, read } = await streaming(async (response, log) => {
        response.on('error', ({ code }) => log.push(code)).write('x'.repeat(size));
        await last.pass();
        response.end('data: [DONE]\n\n');
      });
      const closing = await beginDrain(app);
      await until(() => !app.getHttpServer().listening);
      last.open();
      const [text] = await Promise.all([read(), closing.done]);
      // On a busy machine this much data takes over 1 s, and the drain then says that it waits.
      const problems = problemsIn(logs).filter((it) => !it.includes('is still waiting'));
      expect([text.length, log, problems]).toEqual([size + 1, ['destroyed'], []]);
    });
  },
);
